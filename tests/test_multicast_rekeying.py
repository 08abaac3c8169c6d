"""Rekeys announced by multicast, each test in a network namespace of its own."""

from contextlib import closing

import cbor2
from aiocoap import DELETE, FETCH, Message, oscore

from harness.control import CONTROL_URI, own_uri, take_key
from harness.hierarchy import MANAGER, MGT_KEY_MATERIAL, Follower, Listener
from harness.namespace import in_namespace, ip
from harness.ports import authority
from harness.waiting import wait_until
from harness.wire import Param

IPV4, IPV6, PORT = "239.1.2.3", "ff05::fd", 5690


def uri(address, port=PORT):
    return f"coap://{authority(address, port)}/ace-group/lights"


def start(new_server, *, grace=600, interface="manager"):
    """A server with a cable from its interface `manager` to `device`."""
    ip(
        "link set lo up",
        "link add manager type veth peer name device",
        "address add 10.0.0.1/24 dev manager",
        "address add fd00::1/64 dev manager nodad",
        "link set manager up",
        "link set device up",
    )
    server = new_server(flags=["--multicast-interface", interface, "--multicast-grace", str(grace)])
    server.start()
    return server, server.api


def listen(address, port=PORT):
    # Linux drops IPv4 from one of its own addresses at the far end, but loops a copy back here.
    return closing(Listener(address, port, "device" if ":" in address else "manager"))


def followers(fleet, listener, count):
    """Each follows the announcements of those who join after it."""
    joined = []
    for number in range(count):
        newcomer = Follower(fleet.raw_device(f"lamp{number}", "lights"), "lights")
        if joined:
            datagram = listener.receive()
            assert all(member.hear(datagram) for member in joined)
        joined.append(newcomer)
    return joined


def wait_until_complete(api):
    wait_until(lambda: api.items("/groups/lights/epochs")[0]["state"] == "complete", "all have the key")


@in_namespace
def test_one_datagram_rekeys_all_but_the_evicted_and_standard_members_notice_nothing(new_server, new_fleet):
    server, api = start(new_server)
    api.create_group("lights", control_group_uri=uri(IPV6))
    fleet = new_fleet(server)
    with listen(IPV6) as listener:
        stolen, *rest = followers(fleet, listener, 5)
        plain = fleet.raw_device("plain", "lights")
        plain.join("lights")
        datagram = listener.receive()
        assert all(member.hear(datagram) for member in [stolen, *rest])
        registration = plain.observe("/ace-group/lights")
        rest[0].device.observe("/ace-group/lights")

        api.evict("lights", "lamp0")
        datagram = listener.receive()
        # Invariant 4: it can read the message, and nothing in it.
        assert not stolen.hear(datagram)
        fields = cbor2.loads(plain.notification(registration).payload)
        assert MGT_KEY_MATERIAL not in fields
        for member in rest:
            assert member.hear(datagram)
            assert member.membership.master_secret in fields[Param.KEY].values()
            assert stolen.membership.sender_id in member.membership.stale
        rest[0].confirm(api.epoch("lights") + 1)
        assert rest[0].device.client.drain() == []
        assert api.items("/groups/lights/epochs")[0]["behind"] >= len(rest)
        for member in rest:
            member.confirm()
        wait_until_complete(api)
        assert [m["served_by"] for m in api.members("lights").values()] == ["multicast"] * 4 + ["observe"]

        # Invariant 7.
        dump = server.database.dump()
        assert not any(key.hex() in dump for key in rest[0].path[1])
        wanted = cbor2.dumps({Param.GET_CREDS.value: [True, [], [MANAGER]]})
        found = cbor2.loads(plain.request(FETCH, "/ace-group/lights/creds", wanted).payload)
        assert found[Param.CREDS] == [stolen.membership.manager_credential]

        api.call("DELETE", "/groups/lights", 204)
        assert rest[0].verify(listener.receive()).code == DELETE
        assert listener.is_quiet()
        assert server.database.sql("SELECT count(*) FROM key_trees") == [(0,)]


@in_namespace
def test_a_member_that_missed_the_multicast_gets_its_key_and_path_by_unicast(new_server, new_fleet):
    server, api = start(new_server, grace=0)
    api.create_group("lights", control_group_uri=uri(IPV4), rekey_on_join=False, sign_alg="ES256")
    fleet = new_fleet(server)
    called = fleet.raw_device("called", "lights")
    posted = Follower(called, "lights", {CONTROL_URI: own_uri(called)})
    observer, asker = (Follower(fleet.raw_device(name, "lights"), "lights") for name in ["observer", "asker"])
    registration = observer.device.observe("/ace-group/lights")
    # Invariant 5: without a rekey, a newcomer gets no key that an announcement has used.
    assert len(asker.path[1]) == 1
    with listen(IPV4) as listener:
        api.rekey("lights")
        listener.receive()
        posted.take(take_key(called))
        observer.take(cbor2.loads(observer.device.notification(registration).payload))
        asker.catch_up()
        wait_until_complete(api)

        api.rekey("lights")
        datagram = listener.receive()
        assert all(member.hear(datagram) for member in [posted, observer, asker])


@in_namespace
def test_members_follow_a_group_to_a_new_address_and_to_none(new_server, new_fleet):
    server, api = start(new_server)
    api.create_group("lights", control_group_uri=uri(IPV4))
    lamp = Follower(new_fleet(server).raw_device("lamp", "lights"), "lights")
    with listen(IPV4) as old, listen(IPV6, PORT + 1) as new:
        api.call("PATCH", "/groups/lights", 200, json={"control_group_uri": uri(IPV6, PORT + 1)})
        assert not lamp.hear(old.receive())
        lamp.catch_up()
        assert lamp.uri == uri(IPV6, PORT + 1)
        api.rekey("lights")
        assert lamp.hear(new.receive())

        api.call("PATCH", "/groups/lights", 200, json={"control_group_uri": ""})
        assert not lamp.hear(new.receive())
        lamp.catch_up()
        assert (lamp.uri, lamp.path, lamp.membership.num) == (None, None, api.epoch("lights"))
        assert api.members("lights")["lamp"]["served_by"] == "none"
        api.rekey("lights")
        assert old.is_quiet()
        assert new.is_quiet()


@in_namespace
def test_an_announcement_waits_for_its_commit_outlives_a_crash_and_has_a_fresh_number(new_server, new_fleet):
    server, api = start(new_server)
    api.create_group("lights", control_group_uri=uri(IPV4))
    lamp = Follower(new_fleet(server).raw_device("lamp", "lights"), "lights")
    sql = server.database.sql
    sql("CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE division_by_zero; END'")
    with listen(IPV4) as listener:
        # Invariant 1: the rekey fails after its announcement has been protected.
        sql("CREATE TRIGGER fail BEFORE UPDATE ON groups EXECUTE FUNCTION fail()")
        assert api.http.post("/groups/lights/rekey").is_server_error
        [(spent,)] = sql("SELECT last_value FROM announcement_numbers WHERE is_called")
        sql("DROP TRIGGER fail ON groups")

        sql("CREATE TRIGGER fail BEFORE DELETE ON announcements EXECUTE FUNCTION fail()")
        api.rekey("lights")
        server.kill()
        assert listener.is_quiet()
        sql("DROP TRIGGER fail ON announcements")
        server.start()
        datagram = listener.receive()
        assert lamp.hear(datagram)
        # Invariant 2.
        assert int.from_bytes(oscore.verify_start(Message.decode(datagram))[oscore.COSE_PIV]) > spent
        assert listener.is_quiet()


@in_namespace
def test_without_the_multicast_interface_members_are_served_by_unicast_at_once(new_server, new_fleet):
    server, api = start(new_server, interface="missing")
    api.create_group("lights", control_group_uri=uri(IPV6))
    lamp = Follower(new_fleet(server).raw_device("lamp", "lights"), "lights")
    registration = lamp.device.observe("/ace-group/lights")
    epoch = api.rekey("lights")
    assert cbor2.loads(lamp.device.notification(registration).payload)[Param.NUM] == epoch
    assert api.metric('keyfold_multicasts_total{outcome="unsent"}') == 1
    assert "cannot multicast" in server.log


def test_a_multicast_uri_must_name_its_group(api):
    for path, reason in [("", "the group's name"), ("/ace-group/lights/node", "cannot have the path")]:
        settings = {"name": "lights", "control_group_uri": f"coap://239.1.2.3{path}"}
        assert reason in api.call("POST", "/groups", 422, json=settings)["detail"]
