"""`keyfold member` on slow and narrow links, and with a wrong clock. member/tests has more of each."""

import pytest

from harness.clock import DAY, Clock
from harness.relay import Relay
from harness.server import BINARY


@pytest.fixture
def relay(server):
    with Relay((server.coap_host, server.port)) as relay:
        yield relay


def join_through(members, relay, name):
    member, credential = members.enrolled(name, "lights"), members.server.api.edhoc_credential().hex()
    flags = ["--state", member.state, "--manager-credential", credential]
    joining = members.spawn([BINARY, "member", "join", *flags, relay.uri("lights")])
    joining.shows("status")
    joining.until(lambda: joining.child.poll() == 0, "the join ends")
    return member


def test_send_catches_up_over_a_round_trip_of_1_2_seconds(api, members, lights, relay):
    members.joined("thief", lights)
    lamp, uri = members.joined("lamp", lights), members.address()
    relay.round_trip = 1.2
    switch = join_through(members, relay, "switch")
    listener = lamp.listen(lights, uri)
    api.evict(lights, "thief")
    switch.run("send", "--group", lights, "--payload", "on", "--no-response", uri)
    listener.shows("request", payload="on", epoch=api.epoch(lights))


def test_a_lamp_learns_a_new_sender_over_a_round_trip_of_6_seconds(api, members, lights, relay):
    switch, uri = members.joined("switch", lights), members.address()
    listener = join_through(members, relay, "lamp").listen(lights, uri)
    listener.shows("status", epoch=api.rekey(lights))
    relay.round_trip = 6
    (renewed,) = switch.lines("renew", "--group", lights)

    def is_obeyed():
        switch.run("send", "--group", lights, "--payload", "on", "--no-response", "--wait", 2, uri)
        return listener.payloads()

    listener.until(is_obeyed, "the lamp obeys")
    assert listener.lines("request")[0]["sender_id"] == renewed["sender_id"]


def test_a_join_gets_through_a_round_trip_of_11_seconds(api, members, lights, relay):
    relay.round_trip = 11
    lamp = join_through(members, relay, "lamp")
    assert lamp.status()["sender_id"] == api.members(lights)["lamp"]["sender_id"]


def test_a_join_to_a_group_of_10_gets_through_a_link_that_loses_over_512_bytes(api, members, lights, relay):
    members.simulated(lights, 10)
    relay.longest = 512
    lamp = join_through(members, relay, "lamp")
    assert (lamp.status()["peers"], relay.too_long > 0) == (10, True)
    assert lamp.status()["sender_id"] == api.members(lights)["lamp"]["sender_id"]


def test_a_key_outlives_the_setting_of_a_clock_that_was_40_days_behind(server, members, lights, tmp_path):
    clock = Clock(tmp_path / "clock")
    clock.set(-40 * DAY)
    switch, uri = members.joined("switch", lights), members.address()
    lamp = members.enrolled("lamp", lights, prefix=["env", *(f"{k}={v}" for k, v in clock.env.items())])
    lamp.join(lights)
    listener = lamp.listen(lights, uri)
    assert switch.send(lights, uri, "before")
    server.kill()
    clock.set(0)
    switch.send(lights, uri, "set")
    assert listener.payloads() == ["before", "set"]
    listener.close()

    # So does one that was stored by the wrong clock.
    listener = lamp.listen(lights, uri)
    switch.send(lights, uri, "restarted")
    assert listener.payloads() == ["restarted"]
