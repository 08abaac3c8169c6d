"""Life in a group: its resources, re-joining, leaving, eviction and stale Sender IDs."""

import cbor2
import pytest
from aiocoap import BAD_REQUEST, DELETE, FETCH, FORBIDDEN, GET, METHOD_NOT_ALLOWED, NOT_FOUND, PUT

from harness.joining import JoinRequest
from harness.wire import ErrorId, Key, Param, error_id, role_mask

PATH = "/ace-group/lights"


@pytest.fixture
async def lamp(fleet, lights):
    lamp = fleet.device("lamp", lights)
    await lamp.join(lights)
    return lamp


async def test_a_member_reads_the_key_its_version_and_its_own_sender_id(api, lamp):
    joined, epoch = lamp.groups["lights"], api.rekey("lights")
    assert await lamp.get(f"{PATH}/num") == epoch
    shared, own = await lamp.get(PATH), await lamp.get(f"{PATH}/nodes/lamp")
    assert shared[Param.NUM] == own[Param.NUM] == epoch
    assert shared[Param.KEY][Key.MS] != joined.master_secret
    assert Key.SENDER_ID not in shared[Param.KEY]
    assert own[Param.KEY] == shared[Param.KEY] | {Key.SENDER_ID: joined.sender_id}


async def test_a_granted_device_reads_nothing_before_it_joins(fleet, lamp):
    switch = fleet.device("switch", "lights")
    for path in ("", "/num", "/nodes/switch"):
        response = await switch.request(GET, PATH + path)
        assert (response.code, error_id(response)) == (FORBIDDEN, ErrorId.MEMBERS_ONLY)
    assert (await switch.request(GET, f"{PATH}/creds")).code == FORBIDDEN


async def test_a_member_cannot_touch_another_members_node(api, fleet, lamp):
    await fleet.device("switch", "lights").join("lights")
    for code in (GET, DELETE):
        assert (await lamp.request(code, f"{PATH}/nodes/switch")).code == FORBIDDEN
    assert set(api.members("lights")) == {"lamp", "switch"}


async def test_unknown_resources_and_methods_are_named_as_such(lamp):
    assert (await lamp.request(GET, f"{PATH}/missing")).code == NOT_FOUND
    assert (await lamp.request(PUT, f"{PATH}/num")).code == METHOD_NOT_ALLOWED
    assert (await lamp.request(DELETE, PATH)).code == METHOD_NOT_ALLOWED


async def test_credentials_are_filtered_by_role_and_sender_id(fleet, lamp):
    switch = await fleet.device("switch", "lights", ["requester"]).join("lights", ["requester"])
    blind = await fleet.device("blind", "lights", ["responder"]).join("lights", ["responder"])
    own = lamp.groups["lights"]

    async def fetch(*query):
        return await lamp.request(FETCH, f"{PATH}/creds", cbor2.dumps({int(Param.GET_CREDS): list(query)}))

    async def found(*query):
        return set(cbor2.loads((await fetch(*query)).payload)[Param.PEER_IDENTIFIERS])

    everyone = await lamp.get(f"{PATH}/creds")
    columns = (everyone[label] for label in (Param.PEER_IDENTIFIERS, Param.CREDS, Param.PEER_ROLES))
    assert set(zip(*columns, strict=True)) == {
        (own.sender_id, own.key.credential, role_mask(["requester", "responder"])),
        (switch.sender_id, switch.key.credential, role_mask(["requester"])),
        (blind.sender_id, blind.key.credential, role_mask(["responder"])),
    }
    assert await found(True, [], [switch.sender_id, b"none"]) == {switch.sender_id}
    assert await found(False, [], [switch.sender_id]) == {own.sender_id, blind.sender_id}
    assert await found(True, [role_mask(["requester"])], []) == {own.sender_id, switch.sender_id}
    assert (await fetch(True, [], [])).code == BAD_REQUEST


async def test_a_rejoin_takes_a_new_sender_id_and_the_old_one_goes_stale_at_the_next_rekey(api, fleet, lamp):
    switch = fleet.device("switch", "lights")
    first = await switch.join("lights")
    watching = await lamp.observe("lights")
    second = await switch.join("lights")
    assert second.rejoined
    assert second.sender_id not in (first.sender_id, lamp.groups["lights"].sender_id)
    assert (second.num, second.master_secret) == (first.num, first.master_secret)
    assert api.get("/groups/lights")["member_count"] == 2

    await watching.reaches(api.rekey("lights"))
    assert lamp.groups["lights"].stale == {first.sender_id}


async def test_a_member_may_rejoin_with_the_credential_that_the_manager_holds(lamp):
    key = lamp.groups["lights"].key
    for credential in (key.credential, b""):
        join = JoinRequest("lights", None, key=key)
        join.fields[Param.CLIENT_CRED] = credential
        del join.fields[Param.CLIENT_CRED_VERIFY]
        assert join.accept(await lamp.submit(join)).rejoined
    assert (await lamp.get(f"{PATH}/creds"))[Param.CREDS] == [key.credential]


async def test_leaving_rekeys_and_keeps_the_grant(api, fleet, lamp):
    switch = fleet.device("switch", "lights")
    first = await switch.join("lights")
    watching = await lamp.observe("lights")
    await switch.leave("lights")
    await watching.reaches(first.num + 1)
    assert lamp.groups["lights"].stale == {first.sender_id}
    assert set(api.members("lights")) == {"lamp"}
    assert (await switch.request(GET, PATH)).code == FORBIDDEN

    second = await switch.join("lights")
    assert not second.rejoined
    assert (second.num, second.sender_id != first.sender_id) == (first.num + 2, True)


async def test_a_device_that_is_offline_can_be_evicted_and_replaced(api, fleet, lamp):
    broken = fleet.device("switch", "lights")
    old = await broken.join("lights")
    await broken.observe("lights")
    await broken.close()
    watching = await lamp.observe("lights")
    api.evict("lights", "switch")
    await watching.reaches(old.num + 1)

    api.delete_device("switch")
    new = await fleet.device("switch", "lights").join("lights")
    assert new.sender_id != old.sender_id


async def test_deleting_a_device_rekeys_each_of_its_groups_and_no_other(api, fleet, lamp):
    for group in ("blinds", "heating"):
        api.create_group(group)
    api.grant("blinds", "lamp")
    await lamp.join("blinds")
    api.delete_device("lamp")
    state = {group["name"]: (group["epoch"], group["member_count"]) for group in api.items("/groups")}
    assert state == {"lights": (2, 0), "blinds": (2, 0), "heating": (0, 0)}


async def test_sender_ids_and_gids_are_never_reused_across_crashes(server, lamp):
    """Invariant 3."""
    members = [lamp.groups["lights"]]
    for _ in range(3):
        await lamp.leave("lights")
        server.restart()
        members.append(await lamp.join("lights"))
    assert len({member.sender_id for member in members}) == len({member.gid for member in members}) == 4
