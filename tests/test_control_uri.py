"""Keys and evictions sent to a member's control_uri."""

import cbor2
import psycopg
import pytest
from aiocoap import ACK, BAD_REQUEST, CHANGED, DELETE, DELETED, FORBIDDEN, GET, UNAUTHORIZED, Message

from harness.control import CONTROL_URI, join_request, join_with, next_call, next_request, own_uri, take_key
from harness.raw import RawClient
from harness.tokens import AuthorizationServer
from harness.waiting import wait_until
from harness.wire import GROUPCOMM_CBOR, SENDER_ROLES, ErrorId, Key, Param, error_id


def wait_for_receipt(api, device, epoch):
    wait_until(lambda: api.members("lights")[device]["exchanged_epoch"] == epoch, "the receipt is saved")


def test_a_member_gets_its_key_by_post_and_its_eviction_by_delete(api, fleet, lights):
    lamp, switch = fleet.raw_device("lamp", lights), fleet.raw_device("switch", lights)
    stolen = join_with(switch, lights)
    join_with(lamp, lights)
    take_key(switch)

    api.evict(lights, "switch")
    farewell = next_call(switch)
    assert (farewell.request.code, farewell.request.payload) == (DELETE, b"")
    farewell.answer(DELETED)
    fields = take_key(lamp)
    assert fields[Param.NUM] == api.epoch(lights)
    assert fields[Param.STALE_NODE_IDS] == [stolen.sender_id]
    assert set(fields[Param.KEY]) == {Key.MS, Key.SALT, Key.CONTEXT_ID}

    wait_for_receipt(api, "lamp", fields[Param.NUM])
    member = api.members(lights)["lamp"]
    assert (member["served_by"], member["control_uri"]) == ("control_uri", own_uri(lamp))
    assert (member["evidence"], member["acknowledged_epoch"]) == ("exchange", None)


def test_only_a_protected_success_counts_and_an_echo_challenge_is_answered(api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    joined = join_with(lamp, lights).num
    epoch = api.rekey(lights)
    forged = next_request(lamp)
    lamp.client.send(lamp.client.frame(Message(code=CHANGED), mtype=ACK, mid=forged.mid, token=forged.token))
    next_call(lamp).answer(FORBIDDEN)
    echo = next_call(lamp).challenge()
    call = next_call(lamp)
    assert call.request.opt.echo == echo
    member = api.members(lights)["lamp"]
    assert (member["delivered_epoch"], member["failures"]) == (joined, 2)

    call.answer(CHANGED, separately=True)
    wait_for_receipt(api, "lamp", epoch)


def test_an_observer_is_posted_to_only_once_its_observation_has_ended(api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    join_with(lamp, lights)
    registration = lamp.observe("/ace-group/lights")
    epoch = api.rekey(lights)
    assert cbor2.loads(lamp.notification(registration).payload)[Param.NUM] == epoch
    assert not any(message.code.is_request() for message in lamp.client.drain())
    assert api.members(lights)["lamp"]["served_by"] == "observe"

    epoch = api.rekey(lights)
    lamp.client.reset(lamp.client.receive().message)
    assert take_key(lamp)[Param.NUM] == epoch


def test_an_observer_of_its_node_is_told_of_its_eviction_in_one_way_only(server, api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    join_with(lamp, lights)
    registration = lamp.observe("/ace-group/lights/nodes/lamp")
    api.evict(lights, "lamp")
    assert error_id(lamp.notification(registration)) == ErrorId.MEMBERSHIP_TERMINATED
    wait_until(lambda: not server.database.sql("SELECT 1 FROM observations"), "nothing more is owed")
    assert api.metric('keyfold_control_requests_total{outcome="sent"}') == 0


def test_no_key_goes_out_on_a_channel_that_has_expired(server, api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    join_with(lamp, lights)
    lamp.connect()
    lamp.request(GET, "/ace-group/lights/num")
    with psycopg.connect(server.database.url) as holder:
        # The lock keeps the expired row from being swept away.
        [(first,)] = server.database.sql("SELECT min(id) FROM channels")
        holder.execute("SELECT FROM channels WHERE id = %s FOR KEY SHARE", [first])
        server.database.sql("UPDATE channels SET expires_at = now() WHERE id = %s", first)
        epoch = api.rekey(lights)
        assert take_key(lamp)[Param.NUM] == epoch


def test_delivery_follows_a_device_to_its_new_channel_and_outlives_a_crash(server, api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    join_with(lamp, lights)
    lamp.connect()
    epoch = api.rekey(lights)
    old = next_request(lamp)
    lamp.client.send(lamp.client.frame(Message(code=UNAUTHORIZED), mtype=ACK, mid=old.mid, token=old.token))
    next_call(lamp)
    server.restart()
    assert take_key(lamp)[Param.NUM] == epoch
    wait_for_receipt(api, "lamp", epoch)


def test_a_long_rekeying_message_goes_in_blocks(server, api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    joined = join_with(lamp, lights)
    server.database.sql(
        "INSERT INTO sender_ids SELECT group_id, substring(int8send(n) FROM 2), member_id, credential, 0, %s,"
        " roles FROM sender_ids, generate_series(1, 120) n",
        joined.num,
    )
    epoch = api.rekey(lights)
    assert len(take_key(lamp)[Param.STALE_NODE_IDS]) == 120
    assert max(len(received.datagram) for received in lamp.client.history) <= 1152
    wait_for_receipt(api, "lamp", epoch)


def test_a_device_that_joins_again_hears_no_more_of_its_eviction(api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    join_with(lamp, lights)
    api.evict(lights, "lamp")
    assert next_call(lamp).request.code == DELETE
    api.grant(lights, "lamp")
    lamp.join(lights)
    wait_until(lambda: api.metric("keyfold_notifications_in_flight") == 0, "the DELETE is given up")
    assert api.metric('keyfold_control_requests_total{outcome="timed_out"}') == 0
    assert api.members(lights)["lamp"]["served_by"] == "none"


@pytest.mark.parametrize("first_attempt", ["under way", "failed"])
def test_a_deleted_groups_farewell_does_not_reach_the_next_group_of_its_name(
    server, api, fleet, lights, first_attempt
):
    lamp = fleet.raw_device("lamp", lights)
    join_with(lamp, lights)
    api.call("DELETE", "/groups/lights", 204)
    assert next_call(lamp).request.code == DELETE
    if first_attempt == "failed":
        server.kill()
        server.database.sql("UPDATE observations SET failures = 1, retry_at = now() + interval '1 hour'")
        server.start()
    api.create_group(lights)
    api.grant(lights, "lamp")
    join_with(lamp, lights)
    wait_until(lambda: api.metric("keyfold_notifications_in_flight") == 0, "the DELETE is given up")
    assert api.metric('keyfold_control_requests_total{outcome="timed_out"}') == 0

    server.kill()
    server.database.sql("UPDATE observations SET retry_at = NULL")
    lamp.client.drain()
    server.start()
    assert api.rekey(lights) == take_key(lamp)[Param.NUM]
    assert lamp.client.drain() == []


def test_a_key_that_only_a_token_allows_is_posted_on_the_tokens_channel_alone(api, fleet, lights):
    issuer = AuthorizationServer()
    issuer.register(api)
    namesake = fleet.raw_device("lamp")
    lamp = issuer.issue("lamp", {lights: SENDER_ROLES}).post(fleet.client()).device()
    join_with(lamp, lights)
    namesake.request(GET, "/.well-known/core")
    epoch = api.rekey(lights)
    next_call(lamp).answer(FORBIDDEN)
    assert take_key(lamp)[Param.NUM] == epoch


def test_a_uri_must_name_the_device_itself_or_an_allowed_network(new_server, new_fleet):
    server = new_server(flags=["--control-networks", "127.0.1.0/24, fd00::/64"])
    server.start()
    server.api.create_group("lights")
    lamp = new_fleet(server).raw_device("lamp", "lights")
    stranger, gateway = (RawClient(("127.0.0.1", server.port), host) for host in ["127.0.0.2", "127.0.1.1"])
    port = stranger.socket.getsockname()[1]
    for uri, reason in [
        (f"coap://127.0.0.2:{port}/node", "the device's own address, 127.0.0.1"),
        (f"coap://localhost:{port}/node", "with an IP address"),
        (f"coaps://127.0.0.1:{port}/node", "coap://"),
        (f"coap://127.0.0.1:{port}/ace-group/lights", "the group's resource"),
        ("coap://127.0.0.1:0/node", "other than 0"),
        ("/node", "not a CoAP URI"),
        (f"coap://127.0.0.1:{port}" + "/long" * 50, "longer than 255"),
    ]:
        response = lamp.submit(join_request(lamp, "lights", {CONTROL_URI: uri}))
        assert (response.code, response.opt.content_format) == (BAD_REQUEST, GROUPCOMM_CBOR)
        assert reason in server.api.items("/audit", action="join.refused")[0]["detail"]["reason"]
    assert server.api.members("lights") == {}

    join_with(lamp, "lights", f"coap://127.0.1.1:{gateway.socket.getsockname()[1]}/node")
    lamp.client = gateway
    epoch = server.api.rekey("lights")
    assert take_key(lamp)[Param.NUM] == epoch
    assert stranger.drain() == []
    stranger.close()
    gateway.close()
