"""The whole job, on the private cluster: enrol, join, talk, evict, crash, carry on."""

import pytest
from aiocoap import FORBIDDEN, GET, NOT_FOUND, POST, oscore

from harness.joining import JoinRequest
from harness.waiting import eventually
from harness.wire import Key, Param

GROUP = "floor-1"


@pytest.mark.parametrize("sign_alg", ["EdDSA", "ES256"])
async def test_stock_devices_join_and_an_eviction_rekeys_the_group(private_server, new_fleet, sign_alg):
    server, api, fleet = private_server, private_server.api, new_fleet(private_server)

    # An operator creates a group, enrols three devices and grants them roles.
    group = api.create_group(GROUP, sign_alg=sign_alg)
    assert (group["active"], group["epoch"], group["member_count"]) == (True, 0, 0)
    switch, lamp, sensor = devices = [fleet.device(name, GROUP) for name in ("switch", "lamp", "sensor")]

    # Each joins and checks the manager's proof. Each join brings a key that was never used (invariant 5).
    watching, gids, secrets = {}, {group["gid"]}, set()
    for epoch, device in enumerate(devices, start=1):
        joined = await device.join(GROUP)
        assert (joined.num, joined.node) == (epoch, device.name)
        gids.add(joined.gid.hex())
        secrets.add(joined.master_secret)
        watching[device] = await device.observe(GROUP)
    assert (len(gids), len(secrets)) == (4, 3)
    for device in devices:
        await watching[device].reaches(3)
        await device.fetch_credentials(GROUP)
    at_switch, at_lamp, at_sensor = (device.groups[GROUP] for device in devices)

    # aiocoap's Group OSCORE carries messages between them, in both modes.
    message = at_switch.protect(b"on")
    assert at_lamp.unprotect(message) == at_sensor.unprotect(message) == b"on"
    assert at_switch.unprotect(at_lamp.protect(b"lit", pairwise_to=at_switch.sender_id)) == b"lit"

    # The operator evicts the third. The others get the new key by Observe.
    late_join = JoinRequest(GROUP, await sensor.challenge(GROUP))
    api.evict(GROUP, "sensor")
    for device in (switch, lamp):
        await watching[device].reaches(4)
        assert device.groups[GROUP].stale == {at_sensor.sender_id}
    message = at_switch.protect(b"off")
    assert at_lamp.unprotect(message) == b"off"

    # The third cannot read, even knowing the new Gid, nor fetch the key, nor join (invariants 4 and 6).
    assert (await watching[sensor].ends()).code == NOT_FOUND
    assert at_sensor.num == 3
    at_sensor.material[Key.CONTEXT_ID] = at_switch.gid
    with pytest.raises(oscore.ProtectionInvalid):
        at_sensor.unprotect(message)
    for path in ("", "/num", "/creds", "/nodes/sensor"):
        assert (await sensor.request(GET, f"/ace-group/{GROUP}{path}")).code == FORBIDDEN
    assert (await sensor.request(POST, f"/ace-group/{GROUP}")).code == FORBIDDEN
    assert (await sensor.submit(late_join)).code == FORBIDDEN

    # kill -9 loses nothing (invariant 1).
    def delivered():
        return {name: member["delivered_epoch"] for name, member in api.members(GROUP).items()}

    def state():
        lists = ("/groups", "/audit", f"/groups/{GROUP}/members")
        names = [device["name"] for device in api.items("/devices")]
        return [api.get("/identity"), names, *(api.items(path) for path in lists)]

    await eventually(lambda: delivered() == {"switch": 4, "lamp": 4}, "both deliveries are recorded")
    # The end of a rekey adds an audit record.
    await eventually(lambda: api.get(f"/groups/{GROUP}/epochs/4")["state"] == "complete", "the rekey ends")
    before = state()
    server.restart()
    assert state() == before

    # An existing channel works again. It takes two requests, because the first is answered with Echo.
    sent = switch.channel.sender_sequence_number
    assert await switch.get(f"/ace-group/{GROUP}/num") == 4
    assert switch.channel.sender_sequence_number == sent + 2
    assert (await switch.get(f"/ace-group/{GROUP}/nodes/switch"))[Param.KEY][Key.MS] == at_lamp.master_secret
    assert (await sensor.request(GET, f"/ace-group/{GROUP}")).code == FORBIDDEN

    # No Sender ID is given out twice (invariant 3), and the observations have survived.
    blind = fleet.device("blind", GROUP)
    at_blind = await blind.join(GROUP)
    assert len({member.sender_id for member in (at_switch, at_lamp, at_sensor, at_blind)}) == 4
    for device in (switch, lamp):
        await watching[device].reaches(5)
    await lamp.fetch_credentials(GROUP)
    assert at_lamp.unprotect(at_blind.protect(b"down")) == b"down"
