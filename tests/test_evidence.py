"""What counts as having a key, and that every door says the same of it."""

import re

import cbor2
import pytest
from aiocoap import CONTENT, EMPTY, GET, POST

from harness.browser import visitor
from harness.cli import Cli
from harness.control import CONTROL_URI, join_request, join_with, next_call, own_uri, take_key
from harness.succession import rewind
from harness.waiting import eventually, wait_until
from harness.wire import Param

PATH = "/ace-group/lights"
FIRST_64 = (0, False, 2)


def state(api, group="lights", device="lamp"):
    member = api.members(group)[device]
    return member["delivered_epoch"], member["confirmed_epoch"], member["behind"]


def lose_answer(device, request):
    """The server answers, and the device hears nothing of it."""
    datagram = device.client.frame(request.outer)
    device.client.send(datagram)
    device.client.receive(lambda m: m.token == request.outer.token)


def time_passes(server):
    """Until every wait before a repeat is over. The restart also ends CoAP's retransmissions."""
    assert server.terminate() == 0
    server.database.sql("UPDATE observations SET repeat_at = repeat_at - interval '1 hour'")


def observe_in_blocks(device, group):
    registration = device.protect(GET, f"/ace-group/{group}", observe=0, block2=FIRST_64)
    fetch_rest(device, group, registration.open(device.send(registration)))
    return registration


def fetch_rest(device, group, block):
    body = block.payload
    while block.opt.block2.more:
        block = device.request(GET, f"/ace-group/{group}", block2=(len(body) // 64, False, 2))
        assert block.code == CONTENT
        body += block.payload
    return cbor2.loads(body)


def page_text(browser, path):
    return " ".join(re.sub(r"<[^>]+>", " ", browser.get(path).raise_for_status().text).split())


def test_after_a_restore_every_door_names_the_same_members_as_behind(server, api, fleet):
    for group in ("lights", "blinds", "calm"):
        api.create_group(group, rekey_on_join=False)
    lamp, switch = fleet.raw_device("lamp", "lights"), fleet.raw_device("switch", "lights")
    blind = fleet.raw_device("blind", "blinds")
    for device, group in [(lamp, "lights"), (switch, "lights"), (blind, "blinds")]:
        device.join(group)
    rewind(server)
    browser, cli = visitor(server, "ada"), Cli(server)

    def check(behind, rekeying):
        epoch, count = api.epoch("lights"), len(behind)
        wait_until(lambda: api.metric("keyfold_members_behind") == count + 1, "the gauge shows it")
        assert api.metric("keyfold_rekeys_under_way") == rekeying
        assert [m["device"] for m in api.items("/groups/lights/members", behind="true")] == behind
        assert [name for name, m in api.members("lights").items() if m["behind"]] == behind
        assert [d for d in ("lamp", "switch") if api.get(f"/devices/{d}")["groups"][0]["behind"]] == behind
        assert [m["device"] for m in api.get(f"/groups/lights/epochs/{epoch}")["stragglers"]] == behind
        assert [f["device"] for f in api.items("/findings", kind="member_behind", group="lights")] == behind
        assert api.get("/groups/lights/health")["up_to_date"] == 2 - count
        rekeys = {rekey["group"]: rekey["behind"] for rekey in api.items("/rekeys")}
        assert rekeys == {"blinds": 1} | ({"lights": count} if behind else {})
        assert [
            name for name in ("lamp", "switch") if name in cli("group members lights --behind true")
        ] == behind
        wait_until(lambda: f"Have the current key {2 - count} of 3" in page_text(browser, "/"), "it is shown")
        assert f" {rekeying} rekeying" in page_text(browser, "/")
        assert ("All have the key" in page_text(browser, "/groups/lights")) == (not behind)

    check(["lamp", "switch"], rekeying=2)
    assert api.items("/findings", device="lamp")[0]["message"].startswith("lamp is 1 epoch behind")
    for device in (lamp, switch):
        assert device.request(GET, PATH).code == CONTENT
    check([], rekeying=1)


def test_a_lost_answer_to_a_poll_does_not_end_the_push(server, api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    joined = join_with(lamp, lights).num
    epoch = api.rekey(lights)
    next_call(lamp)
    lose_answer(lamp, lamp.protect(GET, PATH))
    time_passes(server)
    lamp.client.drain()
    server.start()
    assert state(api) == (joined, None, True)
    assert take_key(lamp)[Param.NUM] == epoch
    wait_until(lambda: state(api) == (epoch, epoch, False), "the key has arrived")


def test_an_answer_that_is_acknowledged_ends_the_push(api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    join_with(lamp, lights)
    epoch = api.rekey(lights)
    next_call(lamp)
    assert lamp.request(GET, PATH).code == CONTENT
    wait_until(lambda: state(api) == (epoch, epoch, False), "the key has arrived")
    wait_until(lambda: api.metric("keyfold_notifications_in_flight") == 0, "the POST is given up")
    assert api.metric('keyfold_control_requests_total{outcome="timed_out"}') == 0


@pytest.mark.parametrize("request_kind", ["registration", "re-join"])
def test_a_key_in_a_lost_answer_is_pushed(server, api, fleet, lights, request_kind):
    lamp = fleet.raw_device("lamp", lights)
    joined = lamp.join(lights).num
    epoch = api.rekey(lights)
    if request_kind == "registration":
        request = lamp.protect(GET, PATH, observe=0)
    else:
        request = lamp.protect(POST, PATH, join_request(lamp, lights, {CONTROL_URI: own_uri(lamp)}).payload)
    lose_answer(lamp, request)
    time_passes(server)
    lamp.client.drain()
    assert server.database.sql("SELECT epoch FROM deliveries") == [(joined,)]
    server.start()
    pushed = (
        cbor2.loads(lamp.notification(request).payload) if request.outer.opt.observe == 0 else take_key(lamp)
    )
    assert pushed[Param.NUM] == epoch
    wait_until(lambda: state(api) == (epoch, epoch, False), "the key has arrived")


def test_with_no_way_to_push_an_answer_is_shown_as_not_confirmed(server, api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    lamp.join(lights)
    epoch = api.rekey(lights)
    lose_answer(lamp, lamp.protect(GET, PATH))
    wait_until(lambda: state(api) == (epoch, None, False), "the answer is noted")
    assert not api.members(lights)["lamp"]["confirmed"]
    assert not api.get("/devices/lamp")["groups"][0]["confirmed"]
    assert not api.items("/devices/lamp/keys")[0]["confirmed"]
    counts, health = api.get(f"/groups/lights/epochs/{epoch}"), api.get("/groups/lights/health")
    assert (counts["delivered"], counts["confirmed"], health["up_to_date"], health["unconfirmed"]) == (
        1,
        0,
        1,
        1,
    )
    browser = visitor(server, "ada")
    assert "Sent, not confirmed" in page_text(browser, "/groups/lights")
    assert "1 not confirmed" in page_text(browser, "/groups/lights")

    lamp.request(GET, f"{PATH}/num", uri_query=[f"have={epoch}"])
    wait_until(lambda: state(api) == (epoch, epoch, False), "the member has said so")
    assert api.get("/groups/lights/health")["unconfirmed"] == 0
    assert api.items("/devices/lamp/keys")[0]["confirmed"]
    assert "not confirmed" not in page_text(browser, "/groups/lights")


def test_an_answer_that_was_not_wanted_counts_for_nothing(server, api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    joined = lamp.join(lights).num
    api.rekey(lights)
    lamp.client.send(lamp.client.frame(lamp.protect(GET, PATH, no_response=2).outer))
    lamp.client.receive(lambda m: m.code == EMPTY)
    # Alone, the last block holds no key.
    assert not lamp.request(GET, PATH, block2=(1, False, 2)).opt.block2.more
    server.terminate()
    assert server.database.sql("SELECT epoch FROM deliveries") == [(joined,)]


def test_a_join_is_confirmed_by_what_follows_it_and_costs_no_push(server, api, fleet):
    api.create_group("lights", rekey_on_join=False)
    lost, lamp = fleet.raw_device("lost", "lights"), fleet.raw_device("lamp", "lights")
    lose_answer(lost, lost.protect(POST, PATH, join_request(lost, "lights", {}).payload))
    lose_answer(lost, lost.protect(GET, PATH))
    lamp.join("lights")
    lamp.observe(PATH)
    wait_until(lambda: state(api) == (0, 0, False), "the join is confirmed")
    assert state(api, device="lost") == (0, None, False)
    time_passes(server)
    server.start()
    assert lamp.client.drain() == []
    assert api.metric("keyfold_notifications_total") == 0


def test_a_repeated_poll_or_confirmation_writes_nothing(server, api, fleet, lights):
    lamp, switch = fleet.raw_device("lamp", lights), fleet.raw_device("switch", lights)
    lamp.join(lights)
    epoch = switch.join(lights).num
    lamp.request(GET, PATH)
    switch.observe(PATH)
    wait_until(lambda: state(api, device="switch")[1] == state(api)[0] == epoch, "both are noted")
    rows = "SELECT member_id, xmin::text FROM receipts ORDER BY 1"
    written = server.database.sql(rows)
    for device, path in [(lamp, PATH), (switch, PATH), (switch, f"{PATH}/num")]:
        assert device.request(GET, path).code == CONTENT
    assert server.terminate() == 0
    assert server.database.sql(rows) == written


def test_two_keys_that_are_fetched_in_blocks_at_once_both_count(api, fleet):
    groups = ["lights", "blinds"]
    lamp, stolen = fleet.raw_device("lamp"), fleet.raw_device("stolen")
    registrations = {}
    for group in groups:
        api.create_group(group)
        for device in (stolen, lamp):
            api.grant(group, device.name)
            device.join(group)
        registrations[group] = observe_in_blocks(lamp, group)
    assert api.http.post("/devices/stolen/revoke").is_success
    firsts = {group: lamp.notification(registrations[group]) for group in groups}
    assert {rekey["group"] for rekey in api.items("/rekeys")} == set(groups)
    for group in groups:
        assert fetch_rest(lamp, group, firsts[group])[Param.NUM] == 3
    wait_until(lambda: [state(api, group) for group in groups] == [(3, 3, False)] * 2, "both have arrived")
    assert api.items("/rekeys") == []


@pytest.mark.parametrize("lost", ["the rest", "the last block"])
def test_a_notification_that_was_not_fetched_whole_is_sent_again(server, api, fleet, lights, lost):
    lamp = fleet.raw_device("lamp", lights)
    joined = lamp.join(lights).num
    registration = observe_in_blocks(lamp, lights)
    epoch = api.rekey(lights)
    first = lamp.notification(registration)
    assert first.opt.block2.more
    if lost == "the last block":
        lose_answer(lamp, lamp.protect(GET, PATH, block2=((first.opt.size2 - 1) // 64, False, 2)))
    again = lamp.notification(registration)
    assert state(api)[::2] == (joined, True)
    assert fetch_rest(lamp, lights, again)[Param.NUM] == epoch
    wait_until(lambda: state(api) == (epoch, epoch, False), "the key has arrived")
    wait_until(
        lambda: server.database.sql("SELECT failures, repeat_at FROM observations") == [(0, None)],
        "no more is owed",
    )


async def test_aiocoap_confirms_a_key_that_comes_with_its_registration(api, fleet, lights):
    lamp = fleet.device("lamp", lights)
    await lamp.join(lights)
    epoch = api.rekey(lights)
    observation = await lamp.observe(lights)
    await eventually(lambda: state(api) == (epoch, epoch, False), "the key has arrived")
    assert api.metric("keyfold_notifications_total") == 0
    await observation.reaches(api.rekey(lights))
