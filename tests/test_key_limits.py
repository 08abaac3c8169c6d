"""A channel's age and usage limits, for devices with KUDOS and without."""

import pytest
from aiocoap import BAD_REQUEST, CONTENT, GET, UNAUTHORIZED

from harness.cli import Cli
from harness.identity import PskIdentity
from harness.kudos import KudosPeer, field_of
from harness.waiting import wait_until

KEY, NUM = "/ace-group/lights", "/ace-group/lights/num"
MESSAGES, FAILURES, AGE = "--channel-max-messages=16", "--channel-max-failures=16", "--channel-max-age=8s"


@pytest.fixture
def server(request, new_server):
    server = new_server(flags=getattr(request, "param", "").split())
    server.start()
    return server


def limited(*flags):
    return pytest.mark.parametrize("server", flags, indirect=True)


def forge(device, client):
    request = device.protect(GET, NUM).outer
    request.payload = bytes(len(request.payload))
    return client.exchange(client.frame(request)).code


def assert_sent_to_edhoc(lamp, registration):
    assert lamp.notification(registration).code == UNAUTHORIZED
    response = lamp.send(lamp.protect(GET, NUM))
    assert (response.code, response.opt.oscore) == (UNAUTHORIZED, None)
    assert not any(field_of(got.message) for got in lamp.client.history if got.message.opt.oscore)
    lamp.connect()
    assert lamp.request(GET, NUM).code == CONTENT


@limited(MESSAGES, FAILURES, AGE)
def test_the_server_starts_kudos_before_a_limit(server, fleet, lights):
    lamp = KudosPeer(fleet.raw_device("lamp", lights, identity=PskIdentity()))
    lamp.device.join(lights)
    lamp.update()
    assert lamp.device.request(GET, NUM).code == CONTENT
    if FAILURES in server.flags:
        assert {forge(lamp.device, fleet.client()) for _ in range(12)} == {BAD_REQUEST}

    def has_renewed():
        request = lamp.device.protect(GET, NUM)
        response = lamp.device.send(request)
        return field_of(response) and lamp.answer(response, request).code == CONTENT

    wait_until(has_renewed, "a response starts KUDOS")
    assert lamp.device.request(GET, NUM).code == CONTENT
    assert server.api.metric("keyfold_channel_renewals_total") == 2


@limited(MESSAGES, FAILURES, AGE, "")
def test_a_device_without_kudos_is_told_to_run_edhoc_again(server, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    lamp.join(lights)
    registration = lamp.observe(KEY)
    if MESSAGES in server.flags:
        answers = [lamp.send(lamp.protect(GET, NUM)) for _ in range(10)]
        assert [answer.opt.oscore is None for answer in answers] == [False] * 9 + [True]
    elif FAILURES in server.flags:
        assert {forge(lamp, fleet.client()) for _ in range(12)} == {BAD_REQUEST}
    elif AGE not in server.flags:
        assert Cli(server).json("device renew-channels lamp --new-ids")["ended"] == 1
    assert_sent_to_edhoc(lamp, registration)


@limited(f"{MESSAGES} {FAILURES} --channel-max-age=1s")
def test_a_pre_shared_device_without_kudos_is_never_locked_out(api, fleet, lights, client):
    lamp = fleet.raw_device("lamp", lights, identity=PskIdentity())
    lamp.join(lights)
    assert api.call("POST", "/devices/lamp/renew-channels", 200, json={}) == {
        "updating": 0,
        "ended": 0,
        "unchanged": 1,
    }
    for _ in range(100):
        assert forge(lamp, client) == BAD_REQUEST
        assert lamp.request(GET, NUM).code == CONTENT


@limited(FAILURES)
def test_expired_keys_carry_nothing_and_kudos_is_the_way_back(api, fleet, lights, client):
    identity = PskIdentity()
    api.enrol("lamp", psk={**identity.enrolment()["psk"], "kudos": True})
    api.grant(lights, "lamp")
    assert api.get("/devices/lamp")["channels"][0]["kudos"] == "any"
    lamp = KudosPeer(fleet.stranger(identity))
    lamp.device.join(lights)
    assert [forge(lamp.device, client) for _ in range(17)] == [BAD_REQUEST] * 16 + [UNAUTHORIZED]
    assert lamp.device.send(lamp.device.protect(GET, NUM)).opt.oscore is None
    lamp.update()
    assert lamp.device.request(GET, NUM).code == CONTENT


@limited("--channel-max-failures=600")
def test_invariant_9_a_strangers_junk_writes_nothing_and_ends_no_channel(server, fleet, lights, client):
    lamp = fleet.raw_device("lamp", lights)
    lamp.join(lights)
    rows = "SELECT xmin::text, expires_at FROM channels"
    before = server.database.sql(rows)
    assert {forge(lamp, client) for _ in range(700)} == {BAD_REQUEST, UNAUTHORIZED}
    assert lamp.request(GET, NUM).code == CONTENT
    assert server.database.sql(rows) == before


def test_a_limit_out_of_range_is_refused(new_server):
    for flag in ("--channel-max-messages=3", "--channel-max-failures=9999999", "--channel-max-age=30"):
        assert flag.split("=")[0] in new_server(flags=[flag], database=None).refuses_to_start()
