"""Past its capacity the server puts off new handshakes, and finishes what it has begun."""

import contextlib

import lakers
import psycopg
import pytest
from aiocoap import CONTENT, CREATED, GET, POST, SERVICE_UNAVAILABLE

from harness.handshake import TRUE, post
from harness.joining import JoinRequest
from harness.member import Members
from harness.waiting import wait_until

PUT_OFF = 'keyfold_handshakes_total{outcome="put_off"}'


@pytest.fixture
def server(new_server):
    server = new_server(flags=["--max-backlog", "2"])
    server.start()
    return server


@contextlib.contextmanager
def row_locked(server, table, name):
    with psycopg.connect(server.database.url) as connection:
        connection.execute(f"SELECT FROM {table} WHERE name = %s FOR UPDATE".encode(), [name])
        yield


def start_joining(device, group):
    return send_join(device, group, JoinRequest(group, device.challenge(group)))


def send_join(device, group, join):
    """Returns a function that waits for the response."""
    request = device.protect(POST, f"/ace-group/{group}", join.payload)
    datagram = device.client.frame(request.outer)
    device.client.send(datagram)
    return lambda: request.open(device.client.response_to(datagram))


def test_a_full_backlog_puts_off_handshakes_and_nothing_else(server, api, fleet, client, lights):
    member, late, *joiners = (fleet.raw_device(f"lamp{n}", lights) for n in range(4))
    member.join(lights)
    begun = late.handshake()
    for joiner in joiners:
        joiner.connect()
    with row_locked(server, "groups", lights):
        responses = [start_joining(joiner, lights) for joiner in joiners]
        refusal = post(client, TRUE + lakers.EdhocInitiator().prepare_message_1(b"\x0a"))
        assert refusal.code == SERVICE_UNAVAILABLE
        assert 1 <= refusal.opt.max_age <= 3
        assert api.metric(PUT_OFF) == 1
        assert member.request(GET, f"/ace-group/{lights}").code == CONTENT
        late.channel = begun.sequential()
    assert [response().code for response in responses] == [CREATED, CREATED]
    late.join(lights)
    fleet.raw_device("lamp4", lights).join(lights)


def test_devices_that_are_put_off_all_join_in_the_end(new_server, tmp_path):
    server = new_server(flags=["--max-backlog", "16"])
    server.start()
    server.api.create_group("lights")
    with Members(server, tmp_path) as members:
        members.simulated("lights", 60)
    assert len(server.api.members("lights")) == 60


def test_a_handshake_that_waits_for_a_lock_holds_up_no_later_one(server, fleet, lights):
    locked, other = (fleet.raw_device(name, lights) for name in ["locked", "other"])
    with row_locked(server, "devices", "locked"):
        locked.channel = locked.handshake().combined()
        request = locked.protect(POST, f"/ace-group/{lights}")
        locked.client.send(locked.client.frame(request.outer))
        waiting = (
            "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
        )
        wait_until(lambda: server.database.sql(waiting), "the first handshake waits")
        other.join(lights)


def test_a_group_that_is_locked_or_damaged_costs_no_other_its_joins(new_server, new_fleet):
    """Joins that arrive together share a transaction."""
    server = new_server()
    server.start()
    api, fleet = server.api, new_fleet(server)
    sound = [f"room-{number}" for number in range(6)]
    groups = [*sound[:3], "locked", "damaged", *sound[3:]]
    for group in groups:
        api.create_group(group)
    fleet.raw_device("founder", "damaged").join("damaged")
    server.database.sql("UPDATE groups SET sender_ids_issued = 0 WHERE name = 'damaged'")
    devices = {group: fleet.raw_device(f"lamp-{group}", group) for group in groups}
    joins = {group: JoinRequest(group, device.challenge(group)) for group, device in devices.items()}

    with row_locked(server, "groups", "locked"):
        responses = {group: send_join(devices[group], group, join) for group, join in joins.items()}
        assert {responses[group]().code for group in sound} == {CREATED}
        assert responses["damaged"]().code == SERVICE_UNAVAILABLE
        assert api.members("locked") == {}
    assert responses["locked"]().code == CREATED
    for group in [*sound, "locked"]:
        assert (list(api.members(group)), api.epoch(group)) == ([f"lamp-{group}"], 1)
    assert list(api.members("damaged")) == ["founder"]


def test_postgres_is_told_of_a_table_that_has_grown(server):
    server.database.sql("ALTER TABLE gid_prefixes SET (autovacuum_enabled = false)")
    server.database.sql("INSERT INTO gid_prefixes SELECT int8send(n) FROM generate_series(1, 1000) n")
    rows = "SELECT reltuples FROM pg_class WHERE relname = 'gid_prefixes'"
    wait_until(lambda: server.database.sql(rows) == [(1000,)], "the table is analysed")
