"""One server takes over from another, each on a machine of its own, with an address that floats."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import cbor2
import psycopg
import pytest
from aiocoap import CONTENT, FORBIDDEN, GET, NOT_FOUND, oscore

from harness.control import join_with, next_request, take_key
from harness.hierarchy import Follower, Listener
from harness.machines import FLOATING, Machine, freeze, share_secrets, thaw, wait_until_counted
from harness.namespace import in_namespace, ip
from harness.waiting import wait_until
from harness.wire import Param

PATH = "/ace-group/lights"
MULTICAST, PORT, DEVICES = "ff05::fd", 5683, "10.8.0.1"
FAILURES = pytest.mark.parametrize("fail", [Machine.kill, freeze], ids=["killed", "frozen"])


@pytest.fixture
def machines(cluster, tmp_path):
    ip("link set lo up", f"address replace {DEVICES}/32 dev lo")
    with cluster.database() as database, contextlib.ExitStack() as stack:
        options = {"database": database, "flags": ["--multicast-interface", "eth0"]}
        first, second = (
            stack.enter_context(contextlib.closing(Machine(tmp_path / f"machine{n}", n, PORT, **options)))
            for n in (1, 2)
        )
        first.take_address()
        first.start()
        share_secrets(first, second)
        second.start()
        yield first, second


def num(notification):
    return cbor2.loads(notification.payload)[Param.NUM]


def assert_numbers_only_grew(device):
    received = {r.message.payload: r for r in device.client.history if r.message.opt.oscore}.values()
    numbers = [int.from_bytes(oscore.verify_start(r.message)[oscore.COSE_PIV]) for r in received]
    assert numbers == sorted(set(numbers)), "invariant 2"
    assert {r.source for r in received} == {(FLOATING, PORT)}


def waits_at_the_gate(database):
    """Background work may be waiting too, for a lock that the frozen server holds."""
    return database.sql(
        """SELECT 1 FROM pg_locks JOIN pg_stat_activity USING (pid)
           WHERE datname = current_database() AND locktype = 'advisory' AND NOT granted
             AND (classid, objid, objsubid) = (0, 1, 1)"""
    )


@in_namespace
@FAILURES
def test_channels_and_unfinished_deliveries_follow_the_address(machines, new_fleet, fail):
    first, second = machines
    first.api.create_group("lights")
    fleet = new_fleet(first, source=DEVICES)
    lamp, stolen, switch = (fleet.raw_device(name, "lights") for name in ("lamp", "stolen", "switch"))
    lamp.join("lights")
    stolen.join("lights")
    join_with(switch, "lights")
    observation, farewell = lamp.observe(PATH), stolen.observe(PATH)

    # Each message is lost on its way, and the first server does not live to repeat it.
    first.api.evict("lights", "stolen")
    lamp.client.receive()
    stolen.client.receive()
    next_request(switch)
    fail(first)
    for device in (lamp, stolen, switch):
        device.client.drain(0.01)
    second.take_address(first)

    epoch = second.api.epoch("lights")
    assert num(lamp.notification(observation)) == take_key(switch)[Param.NUM] == epoch
    assert stolen.notification(farewell).code == NOT_FOUND
    wait_until(lambda: not second.api.items("/rekeys"), "every member has the key")
    assert (lamp.request(GET, PATH).code, stolen.request(GET, PATH).code) == (CONTENT, FORBIDDEN)

    # The first returns, if it was frozen with all that it remembers, and gets its address back.
    thaw(first) if first.running else first.start()
    wait_until_counted(first, 2)
    first.take_address(second)
    epoch = second.api.rekey("lights")
    while num(lamp.notification(observation)) < epoch:
        pass
    assert take_key(switch)[Param.NUM] == epoch
    assert (lamp.request(GET, PATH).code, stolen.request(GET, PATH).code) == (CONTENT, FORBIDDEN)
    for device in (lamp, stolen):
        assert_numbers_only_grew(device)


@in_namespace
@FAILURES
def test_a_half_sent_announcement_and_the_schedule_are_taken_over(machines, new_fleet, fail):
    first, second = machines
    first.api.create_group("lights", control_group_uri=f"coap://[{MULTICAST}]:5690{PATH}")
    lamp = Follower(new_fleet(first, source=DEVICES).raw_device("lamp", "lights"), "lights")
    first.database.sql(
        """CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql
           AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN OLD; END';
           CREATE TRIGGER hold BEFORE DELETE ON announcements FOR EACH ROW EXECUTE FUNCTION hold()"""
    )
    with contextlib.closing(Listener(MULTICAST, 5690, second.link)) as listener:
        # The first server fails in the transaction in which it has taken the announcement.
        with psycopg.connect(first.database.url) as gate:
            gate.execute("SELECT pg_advisory_xact_lock(1)")
            freeze(second)
            first.api.rekey("lights")
            wait_until(lambda: waits_at_the_gate(first.database), "the first server has the announcement")
            fail(first)
            thaw(second)
        assert lamp.hear(listener.receive())

        second.api.call("PATCH", "/groups/lights", 200, json={"rekey_interval": 1})
        assert lamp.hear(listener.receive())
        assert second.api.items("/groups/lights/epochs")[0]["cause"] == "schedule"


def test_a_scheduled_rekey_happens_once_whichever_server_lives(server, new_server):
    second = new_server(database=server.database)
    share_secrets(server, second)
    second.start()
    server.api.create_group("lights", rekey_interval=1)
    wait_until(lambda: second.api.epoch("lights") >= 2, "both servers have kept the schedule")
    server.kill()
    epoch = second.api.epoch("lights")
    wait_until(lambda: second.api.epoch("lights") > epoch, "the second server keeps it alone")
    early = """SELECT 1 FROM epochs a JOIN epochs b ON b.epoch = a.epoch + 1
               WHERE b.created_at < a.created_at + interval '1 second'"""
    assert server.database.sql(early) == []


def test_a_server_that_freezes_with_a_group_locked_does_not_hold_up_an_eviction(server, new_server, fleet):
    second = new_server(database=server.database)
    share_secrets(server, second)
    second.start()
    server.api.create_group("lights")
    stolen = fleet.raw_device("stolen", "lights")
    epoch = stolen.join("lights").num
    with ThreadPoolExecutor() as operator:
        with psycopg.connect(server.database.url) as gate:
            gate.execute("LOCK epochs")
            rekey = operator.submit(server.api.http.post, "/groups/lights/rekey")
            holds_group = """SELECT 1 FROM pg_locks waiting JOIN pg_locks held USING (pid)
                             WHERE NOT waiting.granted AND held.relation = 'groups'::regclass
                               AND held.mode = 'RowShareLock'"""
            wait_until(lambda: server.database.sql(holds_group), "the first server has locked the group")
            freeze(server)
        second.api.evict("lights", "stolen")
        thaw(server)
        assert rekey.result().status_code == 503
    wait_until_counted(server, 2)
    assert stolen.request(GET, PATH).code == FORBIDDEN
    assert server.api.rekey("lights") == epoch + 2
