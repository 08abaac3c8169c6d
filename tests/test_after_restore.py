"""After a restore, members that took a new Sender ID in the lost time are heard again, or are shown."""

import cbor2
import pytest
from aiocoap import GET, POST, oscore

from harness.rewinds import LIGHTS, Rows, findings
from harness.waiting import wait_until
from harness.wire import Key, Param
from test_backup import keyfold, successor


def in_doubt(server):
    shown = {name for name, member in server.api.members("lights").items() if member["sender_id_in_doubt"]}
    assert shown == {finding["device"] for finding in findings(server, "member_in_doubt")}
    return shown


def test_a_lamp_hears_our_member_again(server, new_server, members, lights, tmp_path):
    switch, lamp = members.joined("switch", lights), members.joined("lamp", lights)
    uri = members.address()
    listener = lamp.listen(lights, uri)
    listener.shows("status", epoch=server.api.rekey(lights))
    keyfold(server, "backup", tmp_path / "backup")
    lost = switch.lines("renew", "--group", lights)[0]["sender_id"]
    switch.send(lights, uri, "before")
    server.kill()

    restored = successor(server, new_server)
    keyfold(restored, "restore", tmp_path / "backup")
    restored.start()
    listener.shows("status", epoch=restored.api.epoch(lights))
    assert "switch" in in_doubt(restored)
    [response] = switch.send(lights, uri, "after")
    assert (response["payload"], listener.payloads()) == ("lamp", ["before", "after"])
    assert lost != switch.status()["sender_id"] == restored.api.members(lights)["switch"]["sender_id"]
    wait_until(lambda: not in_doubt(restored), "no one is in doubt")


def test_a_standard_client_is_in_doubt_until_it_has_been_told_its_sender_id(server, api, fleet, lights):
    names = ["observer", "reader", "joiner", "silent"]
    devices = {name: fleet.raw_device(name, lights) for name in names}
    held = {name: device.join(lights) for name, device in devices.items()}
    lamp = fleet.raw_device("lamp", lights)
    at_lamp = lamp.join(lights)
    observation = devices["observer"].observe(f"{LIGHTS}/nodes/observer")
    server.terminate()
    rows = Rows(server.database)
    server.start()
    for name, device in devices.items():
        renewed = cbor2.loads(device.request(POST, f"{LIGHTS}/nodes/{name}").payload)
        held[name].material[Key.SENDER_ID] = renewed[Param.GROUP_SENDER_ID]
    server.terminate()
    rows.put_back()
    server.start()
    assert in_doubt(server) == {*names, "lamp"}

    held["observer"].apply(cbor2.loads(devices["observer"].notification(observation).payload))
    held["reader"].apply(cbor2.loads(devices["reader"].request(GET, f"{LIGHTS}/nodes/reader").payload))
    held["joiner"] = devices["joiner"].join(lights)
    held["silent"].apply(cbor2.loads(devices["silent"].request(GET, LIGHTS).payload))
    at_lamp.apply(cbor2.loads(lamp.request(GET, f"{LIGHTS}/nodes/lamp").payload))
    wait_until(lambda: in_doubt(server) == {"silent"}, "only one is in doubt")

    at_lamp.learn_peers(credentials(lamp))
    for name in names[:3]:
        assert at_lamp.unprotect(held[name].protect(name.encode())) == name.encode()
    with pytest.raises(oscore.ProtectionInvalid):
        at_lamp.unprotect(held["silent"].protect(b"on"))


def credentials(device):
    """Block by block."""
    payload, number = b"", 0
    while True:
        response = device.request(GET, f"{LIGHTS}/creds", block2=(number, False, 5))
        payload, number = payload + response.payload, number + 1
        if not (response.opt.block2 and response.opt.block2.more):
            return cbor2.loads(payload)
