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
        connection.execute(f"SELECT FROM {table} WHERE name = %s FOR NO KEY UPDATE".encode(), [name])
        yield


def start_joining(device, group):
    """Returns a function that waits for the response."""
    join = JoinRequest(group, device.challenge(group))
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
