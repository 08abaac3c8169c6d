"""A rekey stays small however many Sender IDs went stale, and no member keeps one of them."""

from contextlib import closing

import cbor2
import pytest
from aiocoap import CHANGED, CONTENT, FETCH, POST

from harness.control import CONTROL_URI, join_with, own_uri, take_key
from harness.hierarchy import Follower, Listener
from harness.namespace import in_namespace, ip
from harness.wire import Param

PATH = "/ace-group/lights"
MAX_LISTED = 128


def pile_up(server, count):
    """As if the first member had renewed its Sender ID this often."""
    server.database.sql(
        "WITH issued AS (UPDATE groups SET sender_ids_issued = sender_ids_issued + %s RETURNING epoch)"
        " INSERT INTO sender_ids SELECT group_id, int4send(n), member_id, credential, 0, epoch, roles"
        " FROM (SELECT * FROM sender_ids LIMIT 1) one, issued, generate_series(1, %s) n",
        count,
        count,
    )


def stale_since(device, epoch):
    """`None` tells the member to forget every peer (the profile, section 11.3)."""
    response = device.request(FETCH, f"{PATH}/stale-sids", cbor2.dumps(epoch), content_format=60)
    assert response.code == CONTENT
    return cbor2.loads(response.payload) if response.payload else None


@pytest.mark.parametrize("renewals", [MAX_LISTED - 1, MAX_LISTED])
def test_a_rekey_lists_every_stale_id_or_passes_over_a_version(new_server, new_fleet, renewals):
    server = new_server(flags=["--join-allowance", "1000"])
    server.start()
    api, fleet = server.api, new_fleet(server)
    api.create_group("lights")
    restless, lamp = fleet.raw_device("restless", "lights"), fleet.raw_device("lamp", "lights")
    used = {restless.join("lights").sender_id}
    held = lamp.join("lights").num
    registration = lamp.observe(PATH)
    for _ in range(renewals):
        renewed = restless.request(POST, f"{PATH}/nodes/restless")
        assert renewed.code == CHANGED
        used |= set(cbor2.loads(renewed.payload).values())
    assert api.epoch("lights") == held

    api.evict("lights", "restless")
    fields = cbor2.loads(lamp.notification(registration).payload)
    if len(used) <= MAX_LISTED:
        assert (fields[Param.NUM], set(fields[Param.STALE_NODE_IDS])) == (held + 1, used)
    else:
        assert (fields[Param.NUM], fields[Param.STALE_NODE_IDS]) == (held + 2, [])
        assert stale_since(lamp, held) is None
    assert api.rekey("lights") == fields[Param.NUM] + 1


def test_after_thousands_of_renewals_a_rekey_is_as_small_as_ever(server, api, fleet):
    api.create_group("lights", rekey_on_join=False)
    lamp, switch = fleet.raw_device("lamp", "lights"), fleet.raw_device("switch", "lights")
    lamp.join("lights")
    join_with(switch, "lights")
    registration = lamp.observe(PATH)
    pile_up(server, 3000)
    assert api.rekey("lights") == 2
    assert [f["device"] for f in api.items("/findings", kind="member_behind")] == ["lamp", "switch"]
    assert cbor2.loads(lamp.notification(registration).payload)[Param.NUM] == take_key(switch)[Param.NUM] == 2
    for device in (lamp, switch):
        assert stale_since(device, 0) is None
        assert len(device.client.history[-2].datagram) < 200


def test_a_member_is_told_the_ids_while_those_are_fewer_than_the_members(server, api, fleet):
    api.create_group("lights", rekey_on_join=False)
    lamp = fleet.raw_device("lamp", "lights")
    lamp.join("lights")
    pile_up(server, 150)
    server.database.sql("UPDATE groups SET member_count = 150")
    assert api.rekey("lights") == 2
    assert len(stale_since(lamp, 0)) == 150


@in_namespace
def test_members_of_the_key_hierarchy_are_summoned_across_the_gap(new_server, new_fleet):
    ip("link set lo up", "link add manager type veth peer name device")
    ip("address add 10.0.0.1/24 dev manager", "link set manager up", "link set device up")
    server = new_server(flags=["--multicast-interface", "manager", "--multicast-grace", "600"])
    server.start()
    server.api.create_group("lights", control_group_uri=f"coap://239.1.2.3:5690{PATH}")
    device = new_fleet(server).raw_device("lamp", "lights")
    lamp = Follower(device, "lights", {CONTROL_URI: own_uri(device)})
    with closing(Listener("239.1.2.3", 5690, "manager")) as listener:
        pile_up(server, 3000)
        assert server.api.rekey("lights") == lamp.membership.num + 2
        assert not lamp.hear(listener.receive())
        lamp.take(take_key(device))
        server.api.rekey("lights")
        assert lamp.hear(listener.receive())


def test_the_shipped_member_follows_across_the_gap(server, api, members, lights):
    listener = members.joined("lamp", lights).listen(lights, members.address())
    listener.shows("status", epoch=api.rekey(lights))
    pile_up(server, 3000)
    assert api.rekey(lights) == 4
    listener.shows("status", epoch=4)
