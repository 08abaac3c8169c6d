//! Replay windows, leases, and life after a restart.

use std::collections::BTreeSet;

use keyfold_protocol::coap::OptionNumber;
use keyfold_protocol::oscore::{PartialIv, ReplayWindow, Sequence, UnprovenRequest};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

fn accepted<const N: usize>(numbers: [u64; N]) -> [bool; N] {
    let mut server = pair(&material()).1;
    numbers.map(|number| match verify(&mut server, &numbered(number)) {
        Err(Error::Replay) => false,
        other => other.unwrap().binding.partial_iv.value() == number,
    })
}

#[test]
fn requests_may_come_in_any_order_but_only_once() {
    assert_eq!(accepted([3, 5, 4]), [true; 3]);
    assert_eq!(accepted([10, 7, 10]), [true, true, false]);
    assert_eq!(accepted([0, 0]), [true, false]);
    assert_eq!(accepted([64, 1, 0]), [true, true, false]);
}

#[test]
fn partial_ivs_of_every_length_work() {
    assert_eq!(accepted([0, 0xff, 0x100, 1 << 16, 1 << 24, 1 << 32, PartialIv::MAX]), [true; 7]);
}

#[test]
fn the_window_agrees_with_a_set_of_everything_seen() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let (mut window, mut seen) = (ReplayWindow::default(), BTreeSet::new());
    for _ in 0..20_000 {
        let top: u64 = seen.last().copied().unwrap_or(0);
        let reach = if rng.random_ratio(1, 50) { 200 } else { 75 };
        let number = (top + rng.random_range(0..reach)).saturating_sub(70);
        let partial_iv = PartialIv::new(number).unwrap();
        let fresh = number + ReplayWindow::SIZE > top && seen.insert(number);
        assert_eq!(window.is_fresh(partial_iv), fresh, "{number} after {top}");
        window.record(partial_iv);
    }
}

#[test]
fn a_failed_decryption_moves_no_window() {
    let mut server = pair(&material()).1;
    let mut damaged = numbered(500);
    damaged.payload[0] ^= 1;
    assert_eq!(verify(&mut server, &damaged).unwrap_err(), Error::Decryption);
    verify(&mut server, &numbered(0)).unwrap();
    verify(&mut server, &numbered(500)).unwrap();
}

#[test]
fn invariant_2_a_sender_stops_at_the_end_of_its_lease() {
    let mut client = Context::new(&material(), 7..8).unwrap();
    let next =
        |c: &mut Context| c.protect_request(&get()).map(|r| r.1.binding().partial_iv.value());
    assert_eq!([next(&mut client), next(&mut client)], [Ok(7), Err(Error::LeaseExhausted)]);
    client.lease(PartialIv::MAX..u64::MAX);
    assert_eq!(next(&mut client), Ok(PartialIv::MAX));
    assert_eq!(next(&mut client), Err(Error::SequenceExhausted));
}

#[test]
fn invariant_2_no_lease_leads_back_to_a_used_number() {
    let mut sequence = Sequence::new(10..20);
    sequence.take().unwrap();
    for (block, remaining) in [(0..15, 11..20), (20..30, 11..30), (50..60, 50..60), (0..5, 50..60)]
    {
        sequence.lease(block);
        assert_eq!(sequence.remaining(), remaining);
    }
}

#[test]
fn invariant_2_another_context_never_reuses_the_nonce_of_a_request() {
    let request = verify(&mut pair(&material()).1, &numbered(0)).unwrap();
    let mut other = pair(&Material { master_salt: vec![1].into(), ..material() }).1;
    let outer = other.protect_response_reusing(request.nonce, &content("on")).unwrap();
    assert_eq!(outer.options.get(OptionNumber::OSCORE).unwrap(), [0x01, 0x00]);
}

fn unproven(server: &mut Context, outer: &Message) -> UnprovenRequest {
    match server.verify_request(&ProtectedRequest::parse(outer).unwrap()).unwrap() {
        Received::FreshnessUnknown(request) => request,
        Received::Fresh(_) => panic!("a restored context trusted a request"),
    }
}

#[test]
fn appendix_b_1_2_recovers_the_window_with_echo() {
    let mut client = Context::new(&material(), 40..50).unwrap();
    let mut server = Context::restore(&material().mirrored(), 1000..2000).unwrap();

    let (first, mut exchange) = client.protect_request(&get()).unwrap();
    let request = unproven(&mut server, &first);
    assert_eq!(request.echo(), None);
    let challenge = UnprovenRequest::challenge(b"now");
    let outer = server.protect_response(request.binding(), &challenge).unwrap();
    let challenge = client.verify_response(&mut exchange, &outer).unwrap().message;
    assert_eq!(challenge.code, Code::UNAUTHORIZED);

    let mut again = get();
    again.options.set(OptionNumber::ECHO, challenge.options.get(OptionNumber::ECHO).unwrap());
    let (second, _) = client.protect_request(&again).unwrap();
    let (request, copy) = (unproven(&mut server, &second), unproven(&mut server, &second));
    assert_eq!(request.echo(), Some(&b"now"[..]));
    assert_eq!(server.accept_as_fresh(request).unwrap().message, again);
    assert_eq!(server.accept_as_fresh(copy).unwrap_err(), Error::Replay);

    for earlier in [numbered(39), first, second] {
        assert_eq!(verify(&mut server, &earlier).unwrap_err(), Error::Replay);
    }
    verify(&mut server, &numbered(42)).unwrap();
}

#[test]
fn a_context_stays_small() {
    assert!(size_of::<Context>() <= 112, "{}", size_of::<Context>());
}
