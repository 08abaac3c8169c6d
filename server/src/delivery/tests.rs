//! The window, the flights and the message layer over a lossy link, in virtual time. Plain maps
//! stand in for the database.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use keyfold_protocol::coap::{Code, Endpoint, EndpointConfig, Event, Message, Reliability, Token};
use keyfold_protocol::group::Epoch;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Delivered;
use super::flights::Flights;
use super::order::Place;
use super::results::{Cargo, Flight, News};
use super::window::{ALL_SLOTS, GROUP_SLOTS, SLOT_TIME, Slots, Window};
use crate::store::{GroupId, MemberId, ObservationId};

const LATENCY: Duration = Duration::from_millis(10);
const HOUR: Duration = Duration::from_secs(3600);

#[derive(Default)]
struct Member {
    silent: bool,
    /// What it really has, and since when.
    holds: (u64, Duration),
    /// What delivery says it has.
    claimed: u64,
    version: u64,
    failures: u32,
    retry_at: Duration,
}

struct World {
    now: Duration,
    rng: ChaCha8Rng,
    loss_percent: u32,
    epoch: u64,
    members: BTreeMap<i64, Member>,
    window: Window,
    flights: Flights,
    server: Endpoint<i64>,
    /// One endpoint plays all the members.
    devices: Endpoint<i64>,
    /// When each datagram arrives, whether at the server, and whose it is.
    air: VecDeque<(Duration, bool, i64, Vec<u8>)>,
}

impl World {
    /// The silent ones come first in every queue.
    fn new(seed: u64, loss_percent: u32, silent: i64, reachable: i64) -> Self {
        let member = |id| (id, Member { silent: id < silent, ..Member::default() });
        Self {
            now: Duration::ZERO,
            rng: ChaCha8Rng::seed_from_u64(seed),
            loss_percent,
            epoch: 0,
            members: (0..silent + reachable).map(member).collect(),
            window: Window::new(Arc::default()),
            flights: Flights::default(),
            server: Endpoint::new(EndpointConfig::default()),
            devices: Endpoint::new(EndpointConfig::default()),
            air: VecDeque::new(),
        }
    }

    fn rekey_and_run(&mut self, duration: Duration) {
        self.epoch += 1;
        let end = self.now + duration;
        while self.now < end {
            self.receive();
            self.save();
            self.send();
            for (id, member) in &self.members {
                assert!(member.claimed <= member.holds.0, "member {id} lacks what is claimed");
            }
            let retries = self.members.values().map(|m| m.retry_at).filter(|at| *at > self.now);
            let arrival = self.air.front().map(|datagram| datagram.0);
            let timers = [self.server.poll_timeout(), self.window.next_turn(self.now), arrival];
            self.now = timers.into_iter().flatten().chain(retries).fold(end, Duration::min);
        }
    }

    fn receive(&mut self) {
        self.server.handle_timeout(self.now);
        while let Some((_, inbound, id, datagram)) = self.air.pop_front_if(|d| d.0 <= self.now) {
            let endpoint = if inbound { &mut self.server } else { &mut self.devices };
            endpoint.handle_datagram(self.now, id, &datagram).unwrap();
        }
        while let Some(Event::Response { receipt, message }) = self.devices.poll_event() {
            let epoch = u64::from_be_bytes(message.payload.try_into().unwrap());
            let member = self.members.get_mut(receipt.peer()).unwrap();
            if epoch > member.holds.0 {
                member.holds = (epoch, self.now);
            }
            self.devices.accept(self.now, receipt);
        }
        while let Some(Event::Finished { transmission, outcome, .. }) = self.server.poll_event() {
            self.window.release(self.flights.observation(transmission).unwrap());
            for over in self.flights.finish(transmission, outcome) {
                self.server.cancel(over);
            }
        }
    }

    fn save(&mut self) {
        let results = std::mem::take(&mut self.flights.results);
        assert!(results.ended.is_empty(), "a member was given up");
        for (id, receipt) in results.receipts {
            assert_eq!(receipt.exchanged, None, "an ACK is no protected exchange");
            self.members.get_mut(&id.0).unwrap().claimed = receipt.acknowledged.unwrap().0;
        }
        for (id, notified) in results.notified {
            let member = self.members.get_mut(&id.0).unwrap();
            (member.version, member.failures) = (notified.version, notified.failures);
        }
        for (id, wait) in results.silent {
            let member = self.members.get_mut(&id.0).unwrap();
            (member.failures, member.retry_at) = (member.failures + 1, self.now + wait);
        }
    }

    fn send(&mut self) {
        let (now, news) = (self.now, News::Version(self.epoch));
        let due = self.members.iter().filter(|(_, m)| m.version < self.epoch && m.retry_at <= now);
        let mut due: Vec<_> = due.map(|(id, _)| ObservationId(*id)).collect();
        due.retain(|id| self.flights.newest(*id).is_none_or(|(_, sent)| sent != news));
        due.truncate(self.window.admit(now, due.iter().copied()));
        for id in due {
            let payload = self.epoch.to_be_bytes().into();
            let (message, rng) =
                (Message { payload, ..Message::new(Code::CONTENT) }, &mut self.rng);
            let (token, confirmable) = (Token::default(), Reliability::Confirmable);
            let sent = match self.flights.newest(id) {
                Some((older, _)) => self.server.supersede(now, older, message, rng),
                None => self.server.send(now, id.0, token, message, confirmable, rng),
            };
            let (member, epoch) = (MemberId(id.0), Epoch(self.epoch));
            let cargo = Cargo::Key(Delivered { group: GroupId(1), member, epoch });
            let failures = self.members[&id.0].failures;
            let flight =
                Flight { news, cargo, place: Place::default(), is_repeat: false, failures };
            self.flights.start(id, sent.unwrap(), flight);
        }
        for (inbound, endpoint) in [(false, &mut self.server), (true, &mut self.devices)] {
            while let Some(out) = endpoint.poll_transmit() {
                if self.rng.next_u32() % 100 >= self.loss_percent && !self.members[&out.peer].silent
                {
                    self.air.push_back((now + LATENCY, inbound, out.peer, out.datagram));
                }
            }
        }
    }

    fn last_arrival(&self) -> Duration {
        let reachable = self.members.values().filter(|member| !member.silent);
        let arrivals = reachable.inspect(|member| assert_eq!(member.holds.0, self.epoch));
        arrivals.map(|member| member.holds.1).max().unwrap()
    }
}

fn ids(count: usize) -> impl ExactSizeIterator<Item = ObservationId> {
    (0..count).map(|id| ObservationId(id as i64))
}

#[test]
fn at_30_percent_loss_every_reachable_member_gets_the_key_and_no_other_is_claimed() {
    for seed in 0..5 {
        let mut world = World::new(seed, 30, 5, 150);
        for duration in [LATENCY, Duration::from_secs(3), Duration::from_secs(100), HOUR] {
            world.rekey_and_run(duration);
        }
        for member in world.members.values() {
            let expected = if member.silent { 0 } else { 4 };
            assert_eq!((member.holds.0, member.claimed), (expected, expected), "seed {seed}");
        }
    }
}

#[test]
fn a_hundred_members_are_served_at_once() {
    let mut world = World::new(0, 0, 0, 100);
    world.rekey_and_run(HOUR);
    assert_eq!(world.last_arrival(), LATENCY);
}

#[test]
fn silent_members_give_up_their_slots_long_before_their_first_retransmission() {
    let mut world = World::new(0, 0, GROUP_SLOTS as i64, 100);
    world.rekey_and_run(Duration::from_secs(1));
    assert_eq!(world.last_arrival(), SLOT_TIME + LATENCY);
}

#[test]
fn a_paced_group_is_served_no_faster_than_its_pace() {
    let mut world = World::new(0, 0, 0, 21);
    world.window.set_pace(Some(10));
    world.rekey_and_run(HOUR);
    assert_eq!(world.last_arrival(), Duration::from_secs(2) + LATENCY);
}

#[test]
fn large_groups_fill_only_so_many_slots_and_share_them_with_a_latecomer() {
    let all = Arc::<Slots>::default();
    let mut windows = [(); 4].map(|()| Window::new(all.clone()));
    let mut admit = |now| windows.each_mut().map(|window| window.admit(now, ids(10_000)));
    assert_eq!(admit(Duration::ZERO), [GROUP_SLOTS, GROUP_SLOTS, 0, 0]);
    assert_eq!(admit(SLOT_TIME), [ALL_SLOTS / 4; 4]);
    drop(windows);
    assert_eq!(Window::new(all).admit(SLOT_TIME, ids(10_000)), GROUP_SLOTS);
}
