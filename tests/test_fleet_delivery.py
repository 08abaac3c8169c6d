"""Delivery to the member library's simulated fleet."""

from harness.member import Members
from harness.namespace import in_namespace, ip
from harness.waiting import FLEET_PATIENCE, wait_until

SENT = [
    f'keyfold_{what}_total{{outcome="sent"}}' for what in ["multicasts", "notifications", "control_requests"]
]


def wait_until_complete(api):
    wait_until(lambda: api.items("/rekeys") == [], "every member has the key", FLEET_PATIENCE)


def test_members_follow_an_eviction_through_their_control_uris(api, members, lights):
    fleet = members.simulated(lights, 20, "--rekeying", "control")
    api.evict(lights, "lamp0")
    epoch = api.epoch(lights)
    fleet.reaches([None] + [epoch] * 19)
    wait_until_complete(api)
    seen = {(m["served_by"], m["exchanged_epoch"]) for m in api.members(lights).values()}
    assert seen == {("control_uri", epoch)}


@in_namespace
def test_one_eviction_from_1024_members_costs_two_datagrams(new_server, tmp_path):
    ip("link set lo up")
    server = new_server(flags=["--multicast-interface", "lo", "--multicast-grace", "600"])
    server.start()
    api = server.api
    api.create_group("lights", control_group_uri="coap://239.1.2.3/first/lights", rekey_on_join=False)
    with Members(server, tmp_path) as members:
        fleet = members.simulated("lights", 1024, "--key-hierarchy", "--rekeying", "control")
        # This hands out the whole paths by unicast, which spares 1,024 members many signature checks.
        api.call("PATCH", "/groups/lights", 200, json={"control_group_uri": "coap://239.1.2.3/lights"})
        fleet.reaches([1] * 1024)
        wait_until_complete(api)
        wait_until(lambda: api.metric("keyfold_notifications_in_flight") == 0, "the network is quiet")

        before = [api.metric(name) for name in SENT]
        api.evict("lights", "lamp0")
        fleet.reaches([None] + [2] * 1023)
        wait_until_complete(api)
        assert [api.metric(name) - old for name, old in zip(SENT, before, strict=True)] == [1, 0, 1]
        assert api.get("/groups/lights/epochs/2")["exchanged"] == 1023
