"""A standby is promoted while two servers keep running, and a multicast group is restored."""

import contextlib

import cbor2
import pytest
from aiocoap import GET, UNAUTHORIZED

from harness.hierarchy import Follower
from harness.instances import Cable, Instance
from harness.machines import is_ready, share_secrets
from harness.namespace import in_namespace
from harness.waiting import wait_until
from harness.wire import Param
from test_backup import Witness, keyfold, successor
from test_events import listen as listen_to_events
from test_multicast_rekeying import IPV6, followers, listen, start, uri

PATH = "/ace-group/lights"


class Site:
    """Two servers that reach the primary, and later the standby, at one address."""

    def __init__(self, stack, new_server):
        self.primary = stack.enter_context(contextlib.closing(Instance()))
        self.primary.start()
        self.standby = stack.enter_context(contextlib.closing(Instance(self.primary)))
        self.standby.start()
        self.cable = stack.enter_context(contextlib.closing(Cable(self.primary.database)))
        self.first, self.second = (new_server(database=self.cable.entrance) for _ in range(2))
        self.first.start()
        share_secrets(self.first, self.second)
        self.second.start()
        self.api = self.first.api
        self.api.create_group("lights")

    def lag_from_here(self):
        self.api.get("/audit/checkpoint")
        self.standby.catch_up_with(self.primary)
        self.standby.stop_following()

    def fail_over(self):
        self.primary.crash()
        self.cable.database = self.standby.database
        assert not is_ready(self.api), "a standby must serve no one"
        self.standby.promote()
        for server in (self.first, self.second):
            wait_until(lambda log=server: "the database is back" in log.log, "the server is back")


@pytest.fixture
def site(new_server):
    with contextlib.ExitStack() as stack:
        yield Site(stack, new_server)


def num(notification):
    return cbor2.loads(notification.payload)[Param.NUM]


def stream(api):
    """Each event's action or name. It resumes when it is cut off, as a browser does."""
    headers = {}
    while True:
        with listen_to_events(api, **headers) as events:
            for name, position, record in events:
                headers = {"Last-Event-ID": str(position)}
                yield record.get("action", name)


def tells_of_a_rewind(events):
    return any(event in ("reset", "database.rewound") for event in events)


def discover(device):
    return device.client.request(GET, "/.well-known/core", uri_query=["href=/ace-group/lost"]).payload


def follow(device, observation, epoch):
    while num(device.notification(observation)) < epoch:
        pass


@pytest.mark.parametrize("lags", [False, True], ids=["in sync", "lagging"])
def test_nothing_repeats_after_a_failover_and_everyone_carries_on(site, new_fleet, lags):
    api, fleet = site.api, new_fleet(site.first)
    witness = Witness(fleet)
    observer = fleet.raw_device("observer", "lights")
    observer.client = new_fleet(site.second).client()
    observer.join("lights")
    observation = observer.observe(PATH)
    if lags:
        site.lag_from_here()
    # The second server leases numbers that a lagging standby never hears of.
    witness.sensor.client.server = observer.client.server
    witness.exercise(api)
    follow(observer, observation, api.epoch("lights"))
    checkpoint = api.get("/audit/checkpoint")
    if not lags:
        site.standby.catch_up_with(site.primary)

    with contextlib.closing(stream(api)) as events:
        assert next(events) == "ready"
        site.fail_over()
        assert tells_of_a_rewind(events)
        follow(observer, observation, api.epoch("lights"))
        witness.sensor.client.server = witness.lamp.client.server
        witness.exercise(site.second.api)
        api.create_group("after")
        assert "group.created" in events
    assert len(api.items("/audit", action="database.rewound")) == 1
    assert api.call("POST", "/audit/verify", 200, json={})["intact"]
    # A checkpoint kept outside shows whether records were lost.
    assert api.call("POST", "/audit/verify", 200, json={"checkpoint": checkpoint})["intact"] != lags


def test_what_servers_remember_of_a_lost_future_does_no_harm(site, new_fleet):
    api, fleet = site.api, new_fleet(site.first)
    lamp = fleet.raw_device("lamp", "lights")
    lamp.join("lights")
    observation = lamp.observe(PATH)
    site.lag_from_here()
    api.create_group("lost")
    ghost = fleet.raw_device("ghost", "lights")
    ghost.join("lights")
    ghost.observe(PATH)
    follow(lamp, observation, api.rekey("lights"))
    unanswered = ghost.client.receive().message
    assert b"lost" in discover(lamp)

    site.fail_over()
    ghost.client.acknowledge(unanswered)
    follow(lamp, observation, api.epoch("lights"))
    # New rows must not take the IDs by which the server still knows the ghost.
    heir = fleet.raw_device("heir", "lights")
    follow(lamp, observation, heir.join("lights").num)
    refusal = ghost.send(ghost.protect(GET, PATH))
    assert (refusal.code, refusal.opt.oscore) == (UNAUTHORIZED, None)
    assert b"lost" not in discover(lamp)
    wait_until(lambda: not api.items("/rekeys"), "the members are known to have the key")


def test_a_stream_hears_of_a_rewind_whose_records_outnumber_the_lost_ones(site):
    for name in ("blinds", "doors", "fans"):
        site.api.create_group(name)
    site.lag_from_here()
    with contextlib.closing(stream(site.api)) as events:
        assert next(events) == "ready"
        site.api.rekey("lights")
        assert "group.rekeyed" in events
        site.fail_over()
        assert tells_of_a_rewind(events)


@in_namespace
def test_after_a_restore_a_multicast_group_is_rekeyed_by_unicast_once(new_server, new_fleet, tmp_path):
    server, api = start(new_server)
    api.create_group("lights", control_group_uri=uri(IPV6))
    fleet = new_fleet(server)
    with listen(IPV6) as listener:
        observer, asker = followers(fleet, listener, 2)
        observation = observer.device.observe(PATH)
        keyfold(server, "backup", tmp_path / "backup")
        late = Follower(fleet.raw_device("late", "lights"), "lights")
        datagram = listener.receive()
        assert all(member.hear(datagram) for member in (observer, asker))
        old_keys = {key for member in (observer, asker, late) for key in member.path[1]}
        server.terminate()

        restored = successor(server, new_server, flags=["--multicast-interface", "manager"])
        keyfold(restored, "restore", tmp_path / "backup")
        restored.start()
        observer.take(cbor2.loads(observer.device.notification(observation).payload))
        # Invariant 2: the manager has already announced under the key that was restored.
        assert listener.is_quiet()
        assert "lamp1" in {m["device"] for m in restored.api.items("/groups/lights/members", behind="true")}
        asker.catch_up()
        assert observer.membership.num == asker.membership.num > late.membership.num
        assert not old_keys & {*observer.path[1], *asker.path[1]}, "invariant 4"

        restored.api.rekey("lights")
        datagram = listener.receive()
        assert all(member.hear(datagram) for member in (observer, asker))
        assert set(restored.api.members("lights")) == {"lamp0", "lamp1"}
