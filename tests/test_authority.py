"""Whose grant counts where, what follows when one shrinks, and what the doors say of it first."""

import re
import time

import cbor2
import pytest
from aiocoap import BAD_REQUEST, CONTENT, FORBIDDEN, GET, POST, UNAUTHORIZED

from harness.accounts import add_token, caller
from harness.browser import visitor
from harness.cli import Cli
from harness.control import CONTROL_URI, own_uri, take_key
from harness.identity import EdhocIdentity, PskIdentity
from harness.joining import JoinRequest
from harness.lists import as_csv, upload
from harness.raw_device import RawDevice
from harness.tokens import AuthorizationServer
from harness.wire import SENDER_ROLES, Param

RESPONDER = ["responder"]
PATH = "/ace-group/lights"


@pytest.fixture
def issuer(api, lights):
    issuer = AuthorizationServer()
    issuer.register(api)
    return issuer


def join(device, roles, extra=None):
    request = JoinRequest("lights", device.challenge("lights"), roles)
    request.ask_for_no_credentials()
    request.fields |= extra or {}
    return request.accept(device.submit(request))


def preview(api, device, roles):
    path = f"/groups/lights/grants/{device}"
    return api.call("PUT", path, 200, params={"dry_run": "true"}, json={"roles": roles})["impact"]


@pytest.mark.parametrize("way", ["grant", "import", "token", "server"])
@pytest.mark.parametrize("later", ["responder", "monitor"])
def test_a_role_that_an_earlier_sender_id_still_has_costs_a_rekey(api, fleet, issuer, way, later):
    lamp = fleet.raw_device("lamp", "lights")
    lamp.join("lights")
    token = issuer.issue("switch", {"lights": [*SENDER_ROLES, "monitor"]})
    by_token = way in ("token", "server")
    switch = token.post(fleet.client()).device() if by_token else fleet.raw_device("switch", "lights")
    first = join(switch, SENDER_ROLES)
    if way != "token":
        api.grant("lights", "switch", [later] if by_token else [*SENDER_ROLES, "monitor"])
    join(switch, [later])
    watching, epoch = lamp.observe(PATH), api.epoch("lights")

    if way == "grant":
        impact = preview(api, "switch", [later])
        assert (impact["evicted"], impact["rekeyed_groups"]) == ([], ["lights"])
        assert (impact["lost_roles"][0], impact["rekeyed_devices"]) == ("requester", 2)
        api.grant("lights", "switch", [later])
    elif way == "import":
        rows = as_csv([["switch", "", "lights", later, ""]])
        for report in (upload(api, rows, dry_run="true"), upload(api, rows)):
            assert (report["evictions"], report["rekeyed_groups"]) == (0, ["lights"])
    elif way == "token":
        assert issuer.issue("switch", {"lights": [later]}, updating=token).update(switch).code.is_successful()
    else:
        api.call("DELETE", "/authorization-servers/campus", 204)

    rekey = cbor2.loads(lamp.notification(watching).payload)
    assert (rekey[Param.NUM], rekey[Param.STALE_NODE_IDS]) == (epoch + 1, [first.sender_id])
    assert api.members("lights")["switch"]["roles"] == [later]


def test_a_role_that_ended_with_an_earlier_key_costs_nothing(api, fleet, lights):
    switch = fleet.raw_device("switch", lights)
    join(switch, SENDER_ROLES)
    join(switch, RESPONDER)
    epoch = api.rekey(lights)
    assert preview(api, "switch", RESPONDER)["rekeyed_groups"] == []
    api.grant(lights, "switch", RESPONDER)
    assert api.epoch(lights) == epoch


@pytest.mark.parametrize("kind", [EdhocIdentity, PskIdentity])
def test_a_tokens_rights_count_only_on_its_own_channels(server, api, fleet, issuer, kind):
    api.create_group("floor-1")
    identity, limited = kind(), caller(server, add_token(server, "fitter", "operator", groups=["floor-1"]))
    limited.post("/devices", json={"name": "ctrl-7", **identity.enrolment()}).raise_for_status()
    namesake = RawDevice("ctrl-7", identity, fleet.client(), api.edhoc_credential())
    holder = issuer.issue("ctrl-7", {"lights": [*SENDER_ROLES, "verifier"]}).post(fleet.client()).device()
    challenge = holder.challenge("lights")

    for resource in ("verif-data", "creds"):
        assert namesake.request(GET, f"{PATH}/{resource}").code == FORBIDDEN
    assert namesake.submit(JoinRequest("lights", challenge)).code == FORBIDDEN
    holder.join("lights")
    for code, resource in [(GET, ""), (GET, "/nodes/ctrl-7"), (POST, "/nodes/ctrl-7"), (GET, "/num")]:
        assert namesake.request(code, PATH + resource).code == FORBIDDEN, resource
    assert holder.request(GET, PATH).code == CONTENT
    [place] = api.get("/devices/ctrl-7")["groups"]
    assert (place["operator_grant"], place["token_grant"]) == ([], [*SENDER_ROLES, "verifier"])


def test_a_key_for_a_control_uri_never_turns_to_a_channel_that_may_not_have_it(api, fleet, issuer):
    namesake = fleet.raw_device("ctrl-7")
    token = issuer.issue("ctrl-7", {"lights": SENDER_ROLES})
    holder = token.post(fleet.client()).device()
    join(holder, SENDER_ROLES, extra={CONTROL_URI: own_uri(holder)})
    # The channel of the join ends, and the device's newest channel is not the token's.
    holder = token.post(holder.client).device()
    assert holder.request(GET, f"{PATH}/num").code == CONTENT
    namesake.connect()
    epoch = api.rekey("lights")
    assert take_key(holder)[Param.NUM] == epoch


def test_a_token_does_not_keep_in_a_member_whose_own_channel_loses_a_role(api, fleet, issuer):
    switch = fleet.raw_device("switch", "lights")
    switch.join("lights")
    holder = issuer.issue("switch", {"lights": SENDER_ROLES}).post(fleet.client()).device()
    assert holder.request(GET, PATH).code == CONTENT
    assert preview(api, "switch", ["verifier"])["evicted"] == ["switch"]
    api.grant("lights", "switch", ["verifier"])
    assert (api.members("lights"), api.epoch("lights")) == ({}, 2)


@pytest.mark.parametrize("claim", ["exp", "iat", "nbf"])
def test_a_time_in_milliseconds_is_refused_by_name(api, client, issuer, claim):
    token = issuer.issue("lamp", {"lights": SENDER_ROLES}, **{claim: 1_700_000_000_000})
    response = token.post(client).response
    assert response.code == BAD_REQUEST
    assert re.search(f"{claim}.*milliseconds", response.payload.decode())
    assert "milliseconds" in api.items("/audit", action="token.refused")[0]["detail"]["reason"]


def test_a_token_may_last_until_the_year_9999(client, issuer):
    token = issuer.issue("lamp", {"lights": SENDER_ROLES}, exp=253_402_300_799)
    assert token.post(client).device().join("lights").node == "lamp"


@pytest.mark.parametrize("dated", [True, False])
def test_an_old_token_reaches_a_new_group_on_record_and_no_group_whose_name_is_used_again(
    api, fleet, issuer, dated
):
    scope = dict.fromkeys(["lights", "doors"], SENDER_ROLES)
    token = issuer.issue("lamp", scope, iat=int(time.time()) if dated else None)
    unused = issuer.issue("fan", scope, iat=int(time.time()) - 5)
    token.post(fleet.client()).device().join("lights")
    api.call("DELETE", "/groups/lights", 204)
    api.create_group("lights")
    refusal = token.post(fleet.client()).response
    assert (refusal.code, b"deleted" in refusal.payload) == (UNAUTHORIZED, True)
    api.create_group("doors")

    for posted in (token, token, unused):
        device = posted.post(fleet.client()).device()
        assert device.request(POST, PATH).code == FORBIDDEN
        device.join("doors")
    accepted = api.items("/audit", action="token.accepted", device="lamp")
    assert [list(record["detail"]["scope"]) for record in accepted] == [["doors"], ["lights"]]
    assert issuer.issue("lamp", scope).post(fleet.client()).device().join("lights").node == "lamp"


@pytest.mark.parametrize("removal", ["eviction", "replacement", "deletion of the group"])
def test_a_removal_voids_a_token_although_the_clock_is_behind(clock, api, fleet, issuer, removal):
    token = issuer.issue("lamp", {"lights": SENDER_ROLES})
    token.post(fleet.client()).device().join("lights")
    clock.set(-60)
    if removal == "eviction":
        api.evict("lights", "lamp")
    elif removal == "replacement":
        api.call("POST", "/devices/lamp/replace", 200, json=EdhocIdentity().enrolment())
    else:
        api.call("DELETE", "/groups/lights", 204)
        api.create_group("lights")
    for offset in (-60, 0):
        clock.set(offset)
        assert token.post(fleet.client()).response.code == UNAUTHORIZED


def test_no_door_warns_of_an_eviction_that_a_token_prevents(server, api, fleet, issuer):
    issuer.issue("lamp", {"lights": SENDER_ROLES}).post(fleet.client()).device().join("lights")
    admin, cli = visitor(server, "admin"), Cli(server)

    def ticked():
        page = admin.get("/grant", params={"group": "lights", "device": "lamp"}).text
        boxes = re.findall(r'<input type="checkbox"[^>]*>', page)
        assert len(boxes) == 4
        return [re.findall(r'value="(\w+)"', box)[0] for box in boxes if " checked" in box]

    assert ticked() == []
    api.grant("lights", "lamp")
    cli("group grant lights lamp --roles responder")
    assert ticked() == RESPONDER
    assert admin.post("/grant", data={"group": "lights", "device": "lamp", "roles": "monitor"}).is_redirect
    assert (set(api.members("lights")), api.epoch("lights")) == ({"lamp"}, 1)


def test_each_door_warns_of_a_rekey_that_evicts_no_one(server, api, fleet, lights):
    switch = fleet.raw_device("switch", lights)
    join(switch, SENDER_ROLES)
    join(switch, RESPONDER)
    admin, cli = visitor(server, "admin"), Cli(server)
    rows = as_csv([["switch", "", lights, "responder", ""]])
    assert "still a requester in lights" in cli.fails(7, "group grant lights switch --roles responder")
    assert "rekeys lights" in cli.fails(7, "device import -", stdin=rows)
    question = admin.post("/grant", data={"group": lights, "device": "switch", "roles": "responder"})
    assert "This rekeys 1 group, 1 device." in question.text
    assert "Importing it rekeys 1 group" in admin.post("/import", files={"file": rows}).text
    assert api.epoch(lights) == 1


def test_a_preview_changes_nothing_and_refuses_what_the_change_would(api, fleet, lights):
    fleet.raw_device("lamp", lights).join(lights)
    fleet.raw_device("spare", lights)
    fleet.raw_device("other")
    records = len(api.items("/audit", actor="token:bootstrap"))
    path = "/groups/lights/evictions"
    answer = api.call("POST", path, 200, json={"devices": ["lamp", "spare"], "dry_run": True})
    assert (answer["evicted"], answer["epoch"], answer["impact"]["evicted"]) == (1, 1, ["lamp"])
    api.call("POST", path, 404, params={"dry_run": "true"}, json={"devices": ["lamp", "other"]})
    api.call("PUT", "/groups/lights/grants/lamp", 422, json={"roles": [], "dry_run": True})
    api.call("PUT", "/groups/lights/grants/none", 404, json={"roles": RESPONDER, "dry_run": True})
    assert preview(api, "lamp", RESPONDER)["evicted"] == ["lamp"]
    assert len(api.items("/audit", actor="token:bootstrap")) == records
    assert set(api.members(lights)) == {"lamp"}


def test_a_replacement_inherits_what_was_granted_when_the_device_was_revoked(server, api, fleet, lights):
    stolen = fleet.raw_device("switch", lights, ["requester"])
    join(stolen, ["requester"])
    for group in ("blinds", "gone"):
        api.create_group(group)
        api.grant(group, "switch", RESPONDER)
    api.call("POST", "/devices/switch/revoke", 200)
    api.call("DELETE", "/groups/gone", 204)
    api.create_group("gone")
    assert "can join blinds, lights at once" in visitor(server, "admin").get("/devices/switch/replace").text

    new = EdhocIdentity(kid=b"\x77")
    asked = Cli(server).fails(7, "device replace switch --credential", new.credential.hex())
    assert "gets its grants in blinds,lights." in asked
    said = Cli(server)("device replace switch --yes --credential", new.credential.hex())
    assert "can join blinds,lights." in said
    granted = {place["group"]: place["granted"] for place in api.get("/devices/switch")["groups"]}
    assert granted == {"blinds": RESPONDER, "lights": ["requester"]}
    assert api.items("/audit", device="switch", group=lights)[0]["action"] == "grant.set"
    join(RawDevice("switch", new, fleet.client(), api.edhoc_credential()), ["requester"])
    assert "switch" in api.members(lights)


def test_a_replacement_without_grants_is_not_said_to_join(server, fleet):
    fleet.raw_device("spare")
    said = Cli(server)("device replace spare --yes --credential", EdhocIdentity().credential.hex())
    assert "has no grants" in said
    assert "no grants for it" in visitor(server, "admin").get("/devices/spare/replace").text
