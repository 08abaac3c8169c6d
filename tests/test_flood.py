"""Invariant 9 under a flood. FLOOD_SCALE multiplies its size."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor, wait

import pytest
from aiocoap import CHANGED, CONTENT, GET, POST, UNAUTHORIZED, Code

from harness.flood import Flood, peak_memory
from harness.handshake import PATH as EDHOC
from harness.raw import message
from harness.waiting import QUIET

SCALE = int(os.environ.get("FLOOD_SCALE", "1"))
ECHO_THRESHOLD = 16_384
# In MiB, as docs/high-availability.md states it.
MEMORY_CAP = 256


def writes(server):
    """Postgres numbers the transactions that write."""
    return server.database.sql("SELECT pg_snapshot_xmax(pg_current_snapshot())::text::bigint")[0][0]


@pytest.fixture
def flood(server):
    with contextlib.closing(Flood(server)) as flood:
        yield flood


@pytest.fixture
def send(flood, fleet, lights):
    """`Flood.send`, during which a member must still be served."""
    lamp = fleet.raw_device("lamp", lights)
    lamp.join(lights)

    def send(kind, count):
        with ThreadPoolExecutor() as stranger:
            codes = stranger.submit(flood.send, kind, count)
            while True:
                assert lamp.request(GET, "/ace-group/lights").code == CONTENT
                if wait([codes], QUIET).done:
                    return codes.result()

    return send


def assert_it_cost_little(server, flood, writes_before):
    written, peak = writes(server) - writes_before, peak_memory(server)
    print(f"{flood.sent} datagrams, {written} writing transactions, {peak} MiB at the peak")
    # Those that remain are heartbeats, and a rationed few records of refusals.
    assert written < flood.sent / 25
    assert peak < MEMORY_CAP


@pytest.mark.timeout(360 * SCALE)
def test_a_flood_costs_bounded_memory_and_few_writes_while_a_member_is_served(server, flood, send):
    before = writes(server)
    for kind, count, answer in [
        (flood.handshake, 1000, CHANGED),
        (flood.false_message_3, 1000, Code.BAD_REQUEST),
        (flood.junk, 1000 * SCALE, Code.EMPTY),
        (flood.unknown_kid, 1000 * SCALE, UNAUTHORIZED),
        # Together these are more than the cap, if they were kept.
        (flood.oversized, 5000, Code.REQUEST_ENTITY_TOO_LARGE),
        (flood.half_upload, 5000 * SCALE, Code.CONTINUE),
        (flood.discovery, 1000 * SCALE, CONTENT),
    ]:
        assert send(kind, count) == {answer: count}, kind.__name__
    assert_it_cost_little(server, flood, before)


def test_with_many_handshakes_pending_public_key_work_waits_for_echo(server, fleet, flood, send):
    newcomer, before = fleet.raw_device("newcomer", "lights"), writes(server)
    codes = send(flood.handshake, ECHO_THRESHOLD)
    assert set(codes) == {CHANGED}
    # On a slow machine some have expired meanwhile, and others take their places.
    while not codes[UNAUTHORIZED]:
        codes += send(flood.handshake, 1000)
    assert server.api.metric('keyfold_handshakes_total{outcome="started"}') == codes[CHANGED] + 1
    client = newcomer.client
    while client.exchange(client.frame(message(POST, EDHOC, flood.message_1))).opt.echo is None:
        pass
    newcomer.join("lights")
    assert_it_cost_little(server, flood, before)
