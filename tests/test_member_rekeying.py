"""New keys that reach the member by `control_uri` and by multicast."""

import json

import pytest

from harness.identity import PskIdentity
from harness.member import Member, Members
from harness.namespace import in_namespace, ip
from harness.waiting import wait_until


def wait_until_delivered(api, way):
    """Until the manager has protected evidence that every member has the newest key."""

    def seen():
        members = api.members("lights").values()
        return {(m["served_by"], m["evidence"], m["delivered_epoch"]) for m in members}

    wait_until(lambda: seen() == {(way, "exchange", api.epoch("lights"))}, f"all were served by {way}")


@pytest.mark.parametrize("way_in", ["edhoc", "psk"])
def test_keys_and_the_eviction_come_to_the_control_uri(api, members, lights, tmp_path, way_in):
    if way_in == "edhoc":
        lamp = members.joined("lamp", lights, "--rekeying", "control")
    else:
        psk, lamp = PskIdentity().enrolment(), Member(members, "lamp")
        api.enrol("lamp", **psk)
        api.grant(lights, "lamp")
        (tmp_path / "psk.json").write_text(json.dumps(psk["psk"]))
        lamp.run("init")
        lamp.join(lights, "--psk", tmp_path / "psk.json", "--rekeying", "control")
    listener = lamp.listen(lights, members.address())
    for _ in range(3):
        listener.shows("status", epoch=api.rekey(lights))
        wait_until_delivered(api, "control_uri")
    api.evict(lights, "lamp")
    listener.shows("status", ended="evicted")


def test_members_that_share_a_socket_each_get_their_own_control_requests(api, members):
    api.create_group("lights", cred_fmt="x509")
    fleet = members.simulated("lights", 60, "--rekeying", "control", prefix=["prlimit", "--nofile=64:64"])
    fleet.reaches([api.epoch("lights")] * 60)
    api.evict("lights", "lamp0")
    fleet.reaches([None] + [api.epoch("lights")] * 59)
    wait_until_delivered(api, "control_uri")


@in_namespace
def test_members_follow_announcements_confirm_them_and_catch_up(new_server, tmp_path):
    ip("link set lo up", "address add 10.0.0.1/32 dev lo")
    # With this grace the manager never steps in, so only multicast and the members' own requests work.
    server = new_server(flags=["--multicast-interface", "lo", "--multicast-grace", "600"])
    server.start()
    api = server.api
    api.create_group("lights", control_group_uri="coap://239.1.2.3:5690/ace-group/lights")
    with Members(server, tmp_path) as members:
        fleet = members.simulated("lights", 20, "--key-hierarchy")
        lamp = members.joined("lamp", "lights", "--key-hierarchy")
        # The group's own traffic shares the address of the announcements.
        listener = lamp.listen("lights", "coap://239.1.2.3:5690", "--interface", "lo")
        fleet.reaches([api.epoch("lights")] * 20)
        for _ in range(2):
            listener.shows("status", epoch=api.rekey("lights"))
            wait_until_delivered(api, "multicast")

        fleet.ask("loss 1 100")
        missed_from = api.epoch("lights")
        api.evict("lights", "lamp0")
        fleet.reaches([None, missed_from] + [api.epoch("lights")] * 18)
        fleet.ask("loss 1 0")
        fleet.reaches([None] + [api.rekey("lights")] * 19)
        wait_until_delivered(api, "multicast")
        assert listener.lines("request") == []

        api.call("DELETE", "/groups/lights", 204)
        fleet.reaches([None] * 20)
        listener.shows("status", ended="deleted")
