//! What the owner of a channel may choose.

use crate::peer::*;

#[test]
fn a_drawn_id_can_be_replaced_until_it_is_saved_but_never_by_a_used_one() {
    let (mut client, mut server) = capable_pair();
    let [chosen, late] = [7, 8].map(|id| Id::new(&[id]).unwrap());
    client.channel.start_id_update(&mut client.rng).unwrap();
    client.channel.choose_id(material().sender_id);
    assert!(client.channel.has_drawn_id());
    client.channel.choose_id(chosen);
    client.save();
    client.channel.choose_id(late);
    client.settle(&mut server);
    assert_eq!([client.material().recipient_id, server.material().sender_id], [chosen; 2]);
}

#[test]
fn invariant_2_the_count_runs_on_under_new_ids_where_state_can_be_rewound() {
    let policy = Policy { restart_count: false, ..Policy::default() };
    let (mut client, mut server) = pair_with(policy, Support::Full);
    client.read(&mut server, get()).unwrap();
    client.channel.start_id_update(&mut client.rng).unwrap();
    client.settle(&mut server);
    assert_ne!(client.material().sender_id, material().sender_id);
    let (request, exchange) = client.send(&get());
    assert_eq!(exchange.binding().partial_iv.value() + 1, client.channel.remaining().start);
    server.serve(&request).unwrap();
}

#[test]
fn a_channel_that_takes_no_part_in_kudos_neither_starts_nor_answers_it() {
    let (mut client, mut server) = capable_pair();
    server.channel.set_policy(Policy { update_keys: false, ..Policy::default() });
    assert_eq!(server.channel.start_key_update(&mut server.rng), Err(Error::NoKeyUpdate));
    client.start();
    assert!(matches!(client.ask(&mut server, &get()), Err(Error::Malformed(_))));
    assert!(server.channel.unsaved().is_none());
}

#[test]
fn an_idle_channel_stays_small() {
    assert!(size_of::<Channel>() <= 600, "{}", size_of::<Channel>());
}
