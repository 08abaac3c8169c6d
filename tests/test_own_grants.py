"""`/grants`, and `keyfold member run`, which joins what that shows."""

import asyncio
import json

import cbor2
import pytest
from aiocoap import CONTENT, GET, METHOD_NOT_ALLOWED, POST, UNAUTHORIZED

from harness.identity import PskIdentity
from harness.member import Member
from harness.tokens import AuthorizationServer
from harness.waiting import PATIENCE, wait_until
from harness.wire import SENDER_ROLES, role_mask

SENDER, MONITOR = role_mask(SENDER_ROLES), role_mask(["monitor"])


async def test_aiocoap_observes_its_own_grants(api, fleet, lights):
    api.create_group("hall")
    lamp = fleet.device("lamp", lights)
    fleet.device("other", "hall")
    request = await lamp.start(GET, "/grants", observe=0)
    assert cbor2.loads((await request.response).payload) == [[lights, SENDER]]
    notifications = aiter(request.observation)

    async def told():
        return cbor2.loads((await asyncio.wait_for(anext(notifications), PATIENCE)).payload)

    api.rekey(lights)
    api.grant("hall", "lamp", ["monitor"])
    assert await told() == [["hall", MONITOR], [lights, SENDER]]
    api.evict(lights, "lamp")
    assert await told() == [["hall", MONITOR]]
    api.call("DELETE", "/groups/hall", 204)
    assert await told() == []
    assert (await lamp.request(POST, "/grants")).code == METHOD_NOT_ALLOWED


def test_grants_need_a_channel_and_a_tokens_show_only_on_its_own(api, fleet, lights):
    assert fleet.client().request(GET, "/grants").code == UNAUTHORIZED
    issuer = AuthorizationServer()
    issuer.register(api)
    namesake = fleet.raw_device("lamp")
    holder = issuer.issue("lamp", {lights: SENDER_ROLES}).post(fleet.client()).device()
    answers = [device.request(GET, "/grants") for device in (holder, namesake)]
    assert [(answer.code, cbor2.loads(answer.payload)) for answer in answers] == [
        (CONTENT, [[lights, SENDER]]),
        (CONTENT, []),
    ]


def test_a_running_member_waits_joins_moves_and_comes_back(server, api, members, lights):
    api.create_group("hall")
    switches = {group: members.joined(f"{group}-switch", group) for group in (lights, "hall")}
    lamp, uri = Member(members, "lamp"), members.address()
    credential = lamp.run("init").strip()
    running = lamp.keep_running("--listen", uri, "--reply", "done")

    def serves(group):
        wait_until(lambda: "lamp" in api.members(group), f"it joins {group}")
        running.shows("status", group=group, sender_id=api.members(group)["lamp"]["sender_id"])
        assert switches[group].send(group, uri, "on")[0]["payload"] == "done"
        assert running.lines("request")[-1]["group"] == group

    running.shows("waiting")
    api.enrol("lamp", credential=credential)
    api.grant(lights, "lamp")
    serves(lights)

    # A restart forgets who observes grants, but not who observes a group.
    server.restart()
    api.grant("hall", "lamp")
    api.evict(lights, "lamp")
    serves("hall")
    assert [held["group"] for held in lamp.lines("status") if not held["ended"]] == ["hall"]

    api.evict("hall", "lamp")
    running.shows("status", group="hall", ended="evicted")
    api.grant(lights, "lamp")
    serves(lights)
    assert api.items("/audit", action="join.refused") == []


@pytest.mark.parametrize("way_in", ["edhoc", "psk"])
def test_running_again_goes_on_without_a_join(api, members, lights, tmp_path, way_in):
    lamp, flags = Member(members, "lamp"), []
    enrolment = {"credential": lamp.run("init").strip()}
    if way_in == "psk":
        enrolment, flags = PskIdentity().enrolment(), ["--psk", tmp_path / "psk.json"]
        flags[1].write_text(json.dumps(enrolment["psk"]))
    api.enrol("lamp", **enrolment)
    api.grant(lights, "lamp")
    first = lamp.keep_running(*flags)
    joined = first.shows("status", group=lights, ended=None)
    first.close()

    second = lamp.keep_running(*flags)
    assert second.shows("status", epoch=api.rekey(lights))["sender_id"] == joined["sender_id"]
    second.close()
    assert lamp.lines("leave", "--group", lights)[0]["ended"] == "left"


def test_a_running_member_takes_the_roles_that_it_is_left(api, members, lights):
    running = members.enrolled("lamp", lights).keep_running()
    running.shows("status", roles=list(SENDER_ROLES))
    api.grant(lights, "lamp", ["monitor"])
    running.shows("status", roles=["monitor"], ended=None)
    api.grant(lights, "lamp", ["responder"])
    running.shows("status", roles=["responder"], ended=None)


def test_the_managers_uri_has_no_path(members, lights):
    lamp = members.enrolled("lamp", lights)
    assert "coap://HOST:PORT" in lamp.fails("run", members.uri(lights))
