"""Rekeys delivered by Observe (RFC 7641)."""

import select

import cbor2
import pytest
from aiocoap import CON, CONTENT, FORBIDDEN, GET, NOT_FOUND

from harness.waiting import PATIENCE, wait_until
from harness.wire import GROUPCOMM_CBOR, Key, Param

PATH = "/ace-group/lights"


@pytest.fixture
def lamp(fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    lamp.join(lights)
    return lamp


def num(notification):
    assert notification.code == CONTENT
    return cbor2.loads(notification.payload)[Param.NUM]


def delivered(api):
    return api.members("lights")["lamp"]["delivered_epoch"]


def test_a_notification_is_a_confirmable_rekeying_message(api, lamp):
    registration = lamp.observe(PATH)
    epoch = api.rekey("lights")
    outer = lamp.client.receive().message
    assert (outer.mtype, outer.code) == (CON, CONTENT)
    inner = registration.open(outer)
    assert inner.opt.content_format == GROUPCOMM_CBOR
    fields = cbor2.loads(inner.payload)
    assert (fields[Param.NUM], fields[Param.STALE_NODE_IDS]) == (epoch, [])
    assert fields[Param.KEY][Key.CONTEXT_ID].hex() == api.get("/groups/lights")["gid"]
    assert Key.SENDER_ID not in fields[Param.KEY]


def test_a_notification_is_repeated_until_acknowledged_and_only_then_counts(api, lamp):
    lamp.observe(PATH)
    epoch = api.rekey("lights")
    first, second = lamp.client.receive(), lamp.client.receive()
    assert second.datagram == first.datagram
    assert delivered(api) == epoch - 1
    lamp.client.acknowledge(second.message)
    wait_until(lambda: delivered(api) == epoch, "the delivery is recorded")


def test_a_notification_that_is_acknowledged_late_is_followed_by_the_next(api, lamp):
    registration = lamp.observe(PATH)
    epoch = api.rekey("lights")
    first = lamp.client.receive()
    assert select.select([lamp.client.socket], [], [], PATIENCE)[0], "it was not repeated"
    lamp.client.acknowledge(first.message)
    assert lamp.client.history[-1].datagram == first.datagram
    assert api.rekey("lights") == num(lamp.notification(registration)) == epoch + 1


def test_a_slow_observer_skips_to_the_newest_epoch(api, lamp):
    registration = lamp.observe(PATH)
    newest = [api.rekey("lights") for _ in range(6)][-1]
    seen = set()
    while newest not in seen:
        seen.add(num(lamp.notification(registration)))
    assert len(seen) < 6


@pytest.mark.parametrize("change", ["token", "port", "channel"])
def test_registering_again_does_not_double_the_notifications(api, fleet, lamp, change):
    old_client = lamp.client
    lamp.observe(PATH, token=b"old")
    if change == "port":
        lamp.client = fleet.client()
    if change == "channel":
        lamp.connect()
    registration = lamp.observe(PATH, token=b"old" if change == "port" else b"new")

    # A client rejects what comes for a token it has forgotten; at most one such notification may come.
    assert api.rekey("lights") == num(lamp.notification(registration))
    for stray in old_client.drain():
        old_client.reset(stray)
    old_client.ping()
    assert api.rekey("lights") == num(lamp.notification(registration))
    assert old_client.drain() == []


def test_deregistering_takes_the_observations_own_token(api, lamp):
    registration = lamp.observe(PATH, token=b"mine")
    assert lamp.request(GET, PATH, observe=1, token=b"other").code == CONTENT
    assert api.rekey("lights") == num(lamp.notification(registration))

    response = lamp.request(GET, PATH, observe=1, token=b"mine")
    assert (response.code, response.opt.observe) == (CONTENT, None)
    api.rekey("lights")
    assert lamp.client.drain() == []


def test_a_reset_cancels_the_observation(api, lamp):
    lamp.observe(PATH)
    api.rekey("lights")
    lamp.client.reset(lamp.client.receive().message)
    assert lamp.request(GET, f"{PATH}/num").code == CONTENT
    api.rekey("lights")
    assert lamp.client.drain() == []


def test_a_device_that_has_not_joined_cannot_observe(api, fleet, lights):
    switch = fleet.raw_device("switch", lights)
    response = switch.request(GET, PATH, observe=0)
    assert (response.code, response.opt.observe) == (FORBIDDEN, None)
    api.rekey(lights)
    assert switch.client.drain() == []


@pytest.mark.parametrize("path", [PATH, f"{PATH}/nodes/lamp"])
def test_an_evicted_observer_gets_4_04_and_no_later_key(api, lamp, path):
    """Invariant 4."""
    registration = lamp.observe(path)
    api.evict("lights", "lamp")
    farewell = lamp.notification(registration)
    assert (farewell.code, farewell.opt.observe) == (NOT_FOUND, None)
    api.rekey("lights")
    assert lamp.client.drain() == []


def test_a_pending_retransmission_carries_no_key_from_after_the_eviction(api, lamp):
    """Invariant 4."""
    registration = lamp.observe(PATH)
    last_allowed = api.rekey("lights")
    lamp.client.receive()
    api.evict("lights", "lamp")
    api.rekey("lights")
    while (notification := lamp.notification(registration)).code != NOT_FOUND:
        assert num(notification) == last_allowed
    assert lamp.client.drain() == []


def test_a_rekey_that_was_not_acknowledged_is_sent_again_after_a_crash(server, api, lamp):
    registration = lamp.observe(PATH)
    epoch = api.rekey("lights")
    lost = registration.open(lamp.client.receive().message)
    server.kill()
    lamp.client.drain()
    server.start()
    again = lamp.notification(registration)
    assert num(again) == epoch
    assert again.opt.observe > lost.opt.observe


def test_shutdown_never_looks_like_an_eviction(server, api, lamp):
    registration = lamp.observe(PATH)
    assert server.terminate() == 0
    assert lamp.client.drain() == []
    server.start()
    epoch = api.rekey("lights")
    while (received := num(lamp.notification(registration))) != epoch:
        assert received < epoch


def test_nothing_is_sent_in_clear_to_an_observer_whose_channel_is_gone(api, lamp):
    lamp.observe(PATH)
    api.delete_device("lamp")
    api.rekey("lights")
    assert [m for m in lamp.client.drain() if m.opt.oscore is None] == []
