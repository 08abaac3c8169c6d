"""`keyfold member` renews its channel to the real server, and is renewed by it."""

import json

import pytest

from harness.identity import PskIdentity
from harness.member import Member
from harness.server import BINARY
from harness.waiting import wait_until


@pytest.fixture
def psk(api, lights, tmp_path):
    """The file with the secret of "lamp", which is enrolled."""
    enrolment = PskIdentity().enrolment()
    api.enrol("lamp", **enrolment)
    api.grant(lights, "lamp")
    (tmp_path / "psk.json").write_text(json.dumps(enrolment["psk"]))
    return tmp_path / "psk.json"


@pytest.fixture
def lamp(members, lights, psk):
    lamp = Member(members, "lamp")
    lamp.run("init")
    lamp.join(lights, "--psk", psk)
    return lamp


def renewals(api, what):
    return sum(record["detail"][what] for record in api.items("/audit", action="channel.renewed"))


def renew(api, *, new_ids=False):
    """Asks for an update, and waits for its end."""
    keys, ids = renewals(api, "keys"), renewals(api, "ids")
    assert api.call("POST", "/devices/lamp/renew-channels", 200, json={"new_ids": new_ids})["updating"] > 0
    wait_until(
        lambda: renewals(api, "keys") > keys and renewals(api, "ids") == ids + new_ids, "it is renewed"
    )


def observations(server):
    """The registrations, once there is one of the key and one of `active`."""
    query = "SELECT id, channel_id, token FROM observations ORDER BY id"
    wait_until(lambda: len(server.database.sql(query)) == 2, "the member observes")
    return server.database.sql(query)


def stateless_command(members, group, psk, address):
    return [BINARY, "member", "stateless", "--psk", psk, "--join", members.uri(group), "--reply=lit", address]


def stateless(members, group, psk):
    address = members.address()
    device = members.spawn(stateless_command(members, group, psk, address))
    return device, address, device.shows("status")


def test_a_member_keeps_its_observation_through_updates_and_receives_the_next_rekey(server, members, lights):
    listener = members.joined("lamp", lights).listen(lights, members.address())
    registered = observations(server)
    server.database.sql("DELETE FROM channels WHERE id <> %s", registered[0][1])
    for new_ids in (False, True, False):
        renew(server.api, new_ids=new_ids)
        listener.shows("status", epoch=server.api.rekey(lights))
    assert observations(server) == registered
    assert len(server.api.items("/audit", action="channel.opened")) == 2


def test_a_member_renews_its_keys_by_itself(server, members, lights):
    listener = members.joined("lamp", lights).listen(lights, members.address(), "--channel-max-age", 4)

    def has_renewed():
        listener.shows("status", epoch=server.api.rekey(lights))
        return renewals(server.api, "keys")

    wait_until(has_renewed, "the member starts KUDOS")
    listener.shows("status", epoch=server.api.rekey(lights))


def test_a_member_answers_kudos_at_its_control_uri(server, members, lights):
    lamp = members.joined("lamp", lights, "--rekeying", "control")
    listener = lamp.listen(lights, members.address())
    query = "SELECT channel_id FROM observations WHERE resource = 'active'"
    wait_until(lambda: server.database.sql(query), "the member has its channel")
    server.database.sql("DELETE FROM observations WHERE resource = 'active'")
    server.api.call("POST", "/devices/lamp/renew-channels", 200, json={})
    for _ in range(2):
        listener.shows("status", epoch=server.api.rekey(lights))
    wait_until(lambda: renewals(server.api, "keys"), "the update is confirmed")
    assert renewals(server.api, "keys") == 1


def test_a_pre_shared_device_without_storage_loses_power_runs_kudos_and_carries_on(api, members, lights, psk):
    switch, sender_ids = members.joined("switch", lights), set()
    for life in range(1, 4):
        device, address, status = stateless(members, lights, psk)
        assert renewals(api, "keys") == life
        sender_ids.add(status["sender_id"])
        assert len(sender_ids) == life, "invariant 2"
        device.shows("status", epoch=api.rekey(lights))
        assert [reply["payload"] for reply in switch.send(lights, address, "on")] == ["lit"]
        device.child.kill()
    assert api.get("/devices/lamp")["channels"][0]["kudos"] == "stateless"


def test_a_device_without_storage_finds_its_way_back_from_new_ids(server, members, lights, psk):
    for _ in range(2):
        device, *_ = stateless(members, lights, psk)
        observations(server)
        renew(server.api, new_ids=True)
        device.shows("status", epoch=server.api.rekey(lights))
        device.child.kill()
        server.restart()


def test_a_command_renews_keys_and_ids_and_leaves_no_old_secret(server, members, lights, lamp, psk):
    def files():
        return "".join(path.read_text() for path in lamp.state.iterdir())

    secret, api = json.loads(psk.read_text())["master_secret"], server.api
    assert secret in files()
    steps = [(["--new-ids", "--keep-keys"], 0, 1), ([], 1, 1), (["--new-ids"], 2, 2)]
    for flags, keys, ids in steps:
        server.restart()
        assert lamp.lines("renew-channel", *flags)[0]["event"] == "renewed"
        assert (renewals(api, "keys"), renewals(api, "ids")) == (keys, ids)
    assert secret not in files()
    thief = members.spawn(stateless_command(members, lights, psk, members.address()))
    thief.until(lambda: "4.01" in thief.output, "the pre-shared secret is refused")
    lamp.listen(lights, members.address()).shows("status", epoch=api.rekey(lights))


def test_a_wrong_secret_does_not_cost_the_working_one(members, lights, lamp, tmp_path):
    lamp.run("renew-channel")
    (tmp_path / "wrong.json").write_text(json.dumps(PskIdentity().enrolment()["psk"]))
    assert "4.01" in lamp.fails("join", "--psk", tmp_path / "wrong.json", members.uri(lights))
    assert lamp.lines("join", members.uri(lights))[0]["ended"] is None
    assert len(list(lamp.state.glob("channel-*"))) == 1


def test_both_sides_are_killed_in_the_middle_of_an_update(server, members, lights, lamp):
    lamp.run("renew-channel")
    api, (document,) = server.api, lamp.state.glob("channel-*")
    api.call("POST", "/devices/lamp/renew-channels", 200, json={"new_ids": True})
    for _ in range(3):
        before = document.read_text()
        command = members.spawn([BINARY, "member", "renew-channel", "--state", lamp.state, "--new-ids"])
        while command.child.poll() is None and document.read_text() == before:
            pass
        assert document.read_text() != before, command.output
        command.child.kill()
        command.child.wait()
        server.restart()
    lamp.run("renew-channel", "--new-ids")
    lamp.listen(lights, members.address()).shows("status", epoch=api.rekey(lights))


def test_a_pre_shared_device_outlasts_the_age_of_its_keys(server, lamp):
    lamp.run("renew-channel")
    server.flags.append("--channel-max-age=3s")
    server.restart()
    query = "SELECT id FROM channels WHERE renewed_at < now() - interval '4 seconds'"
    wait_until(lambda: server.database.sql(query), "the keys have expired")
    lamp.run("renew", "--group", "lights")
    assert renewals(server.api, "keys") >= 2
