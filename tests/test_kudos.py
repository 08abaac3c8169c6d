"""The server's KUDOS and ID update, against a peer written in Python from the drafts."""

import dataclasses
import shutil

import cbor2
import pytest
from aiocoap import BAD_OPTION, BAD_REQUEST, CHANGED, CONTENT, GET, POST, SERVICE_UNAVAILABLE, UNAUTHORIZED
from aiocoap.optiontypes import OpaqueOption

from harness import kudos
from harness.identity import PskIdentity
from harness.initiator import Authenticator, Initiator, new_key
from harness.kudos import CONVERGENT, NO_FS, PRESERVE, RESERVED, KudosPeer, field_of, partial_iv, unprotect
from harness.raw import message
from harness.raw_device import Protected
from harness.tokens import AuthorizationServer
from harness.wire import SENDER_ROLES, Param

KEY, NUM = "/ace-group/lights", "/ace-group/lights/num"
EAD = cbor2.dumps(65000)
ASK, FULL, PART = (EAD + cbor2.dumps(value) for value in (b"", b"\x01", b"\x02"))
RECIPIENT_ID, RECIPIENT_ID_ACK = 24, 32


@pytest.fixture
def lamp(fleet, lights):
    """A member with a pre-shared secret, of whose KUDOS the server knows nothing yet."""
    device = fleet.raw_device("lamp", lights, identity=PskIdentity())
    device.join(lights)
    return KudosPeer(device)


def works(peer):
    return peer.device.request(GET, NUM).code == CONTENT


def refusal(peer, request):
    response = peer.device.send(request)
    assert response.opt.oscore is None
    return response.code


def channel(api):
    return api.get("/devices/lamp")["channels"][-1]


def renew(api):
    return api.call("POST", "/devices/lamp/renew-channels", 200, json={})


def stored(server):
    return server.database.sql("SELECT term, sealed_context FROM channels ORDER BY id")


def test_the_kudos_resource_is_listed_and_needs_a_channel(client, lamp):
    links = client.request(GET, "/.well-known/core", uri_query=["rt=core.kudos"]).payload
    assert links.startswith(b"</.well-known/kudos>")
    assert client.request(POST, kudos.PATH).code == UNAUTHORIZED
    assert lamp.device.request(POST, kudos.PATH).code == CHANGED


@pytest.mark.parametrize("length", [1, 8, 16])
def test_a_request_starts_a_key_update(api, lamp, length):
    assert (channel(api)["kudos"], channel(api)["renewed_at"]) == ("none", None)
    for done in (1, 2):
        assert lamp.update(length=length).code == CHANGED
        assert works(lamp)
        assert len(api.items("/audit", action="channel.renewed")) == done
    assert channel(api)["kudos"] == "full"
    assert channel(api)["renewed_at"] is not None


def test_a_divergent_request_gets_echo_and_never_reaches_the_resource(lamp):
    answer = lamp.update(code=GET, path=KEY)
    assert (answer.code, answer.payload) == (UNAUTHORIZED, b"")
    assert lamp.device.request(GET, KEY, echo=answer.opt.echo).code == CONTENT


def test_a_late_request_is_answered_under_the_new_keys_and_the_old_secret_is_gone(server, lamp):
    late, later = (lamp.device.protect(GET, NUM) for _ in range(2))
    from_old_secret = lamp.diverge().request
    lamp.update()
    assert works(lamp)
    response = lamp.device.send(late)
    assert partial_iv(response) > 0
    assert unprotect(lamp.keys, response, late).code == CONTENT
    server.restart()
    assert [refusal(lamp, request) for request in (later, from_old_secret)] == [BAD_REQUEST] * 2
    assert works(lamp)


@pytest.mark.parametrize("flags", [PRESERVE, 0], ids=["preserved", "ended"])
def test_an_observation_outlives_a_key_update_only_if_the_device_asks(api, lamp, lights, flags):
    registration = lamp.device.observe(KEY)
    lamp.update(flags)
    lamp.device.channel.sender_sequence_number = 100
    assert works(lamp)
    assert channel(api)["observations"] == (flags == PRESERVE)
    epoch = api.rekey(lights)
    if flags == PRESERVE:
        keys = unprotect(lamp.keys, lamp.notified(registration), registration)
        assert cbor2.loads(keys.payload)[Param.NUM] == epoch
    else:
        assert lamp.device.client.drain() == []


@pytest.mark.parametrize("mode", [0, NO_FS], ids=["forward secrecy", "none"])
def test_an_operator_starts_a_key_update_with_a_notification(api, lamp, lights, mode):
    lamp.update(mode)
    registration = lamp.device.observe(KEY)
    assert renew(api) == {"updating": 1, "ended": 0, "unchanged": 0}
    first = lamp.notified(registration)
    assert field_of(first)[0] & NO_FS == mode
    assert lamp.answer(first, registration).code == CONTENT
    epoch = api.rekey(lights)
    keys = unprotect(lamp.keys, lamp.notified(registration), registration)
    assert cbor2.loads(keys.payload)[Param.NUM] == epoch
    assert len(api.items("/audit", action="channel.renewal_requested")) == 1


def test_a_device_without_storage_comes_back_and_is_remembered_as_such(server, lamp):
    for _ in range(3):
        assert lamp.update(NO_FS).code == CHANGED
        assert works(lamp)
        server.restart()
    assert channel(server.api)["kudos"] == "stateless"


def test_a_capable_device_is_never_downgraded_also_after_a_restart(server, lamp):
    lamp.update()
    assert works(lamp)
    for _ in range(2):
        assert refusal(lamp, lamp.diverge(NO_FS).request) == UNAUTHORIZED
        assert works(lamp)
        server.restart()


@pytest.mark.parametrize("mode", [0, NO_FS], ids=["forward secrecy", "none"])
def test_invariant_1_a_key_update_survives_a_crash_after_each_message(server, lamp, mode):
    first = lamp.diverge(mode)
    lost = lamp.device.send(first.request)
    server.restart()
    repeated = lamp.device.send(first.request)
    assert field_of(repeated) == field_of(lost)
    server.restart()
    lamp.converge(first, repeated)
    confirmation = lamp.device.protect(GET, NUM)
    assert confirmation.open(lamp.device.send(confirmation)).opt.echo is not None
    server.restart()
    assert works(lamp)
    numbers = [partial_iv(got.message) for got in lamp.device.client.history if got.message.opt.oscore]
    assert numbers == sorted(set(numbers)), "invariant 2"


def test_two_servers_share_one_key_update(server, new_server, new_fleet, lamp):
    second = new_server(database=server.database)
    second.data_dir.mkdir()
    shutil.copy(server.data_dir / "master.key", second.data_dir)
    second.start()
    here, there = lamp.device.client, new_fleet(second).client()
    lamp.device.client = there
    assert works(lamp)
    for _ in range(2):
        first = lamp.diverge()
        answers = [client.exchange(client.frame(first.request.outer)) for client in (here, there)]
        assert field_of(answers[0]) == field_of(answers[1])
        lamp.converge(first, answers[0])
        for lamp.device.client in (here, there):
            assert works(lamp)
        # The second server hears nothing of this one.
        lamp.device.client = here
        lamp.update()
        assert works(lamp)
        lamp.device.client = there
        assert works(lamp)


@pytest.mark.parametrize("mode", [0, NO_FS], ids=["forward secrecy", "none"])
def test_bad_and_replayed_kudos_messages_leave_the_channel_as_it_was(server, lamp, mode):
    recorded = lamp.diverge(mode)
    lamp.converge(recorded, lamp.device.send(recorded.request))
    assert refusal(lamp, recorded.request) == UNAUTHORIZED
    assert works(lamp)
    before = stored(server)

    def altered(change):
        request = lamp.diverge(mode).request
        request.outer.opt.oscore = change(request.outer.opt.oscore)
        return refusal(lamp, request)

    # The two bytes of flags, a Partial IV of one byte, then x.
    assert refusal(lamp, lamp.diverge(mode | RESERVED).request) == BAD_OPTION
    assert altered(lambda option: option[:1] + b"\x03" + option[2:]) == BAD_OPTION
    assert {altered(lambda option, end=end: option[:end]) for end in range(1, 12)} == {BAD_OPTION}
    for bit in (CONVERGENT, PRESERVE, 1):
        assert altered(lambda o, bit=bit: o[:3] + bytes([o[3] ^ bit]) + o[4:]) in (BAD_REQUEST, UNAUTHORIZED)
    assert refusal(lamp, recorded.request) == (UNAUTHORIZED if mode else BAD_REQUEST)
    assert works(lamp)
    assert stored(server) == before


def test_invariant_9_replays_too_old_to_recognise_are_rationed(server, lamp):
    lamp.update(NO_FS)
    assert works(lamp)
    recorded = [lamp.diverge(NO_FS).request for _ in range(4)]
    answers = (lamp.device.send(recorded[turn % 4]) for turn in range(1000))
    assert any((answer.code, answer.opt.oscore) == (SERVICE_UNAVAILABLE, None) for answer in answers)
    assert works(lamp)


def test_ids_are_updated_and_the_count_skips_ahead(server, fleet, lights):
    lamp = KudosPeer(handshake(server.api, fleet, ASK, FULL)[1])
    server.api.grant(lights, "lamp")
    lamp.device.join(lights)

    def exchange(options):
        request = message(POST, kudos.PATH)
        for number, value in options.items():
            request.opt.add_option(OpaqueOption(number, value))
        outer, request_id = lamp.device.channel.protect(request)
        answer = Protected(outer, lamp.device.channel, request_id)
        answer = answer.open(lamp.device.send(answer))
        return answer.code, {int(option.number): option.value for option in answer.opt.option_list()}

    assert exchange({RECIPIENT_ID: lamp.keys.device_id})[0] == SERVICE_UNAVAILABLE
    _, options = exchange({RECIPIENT_ID: b"new"})
    offered = options[RECIPIENT_ID]
    assert options[RECIPIENT_ID_ACK] == b"new"
    assert len(offered) <= 2, "IDs are handed out shortest first"
    for _ in range(3):
        assert exchange({RECIPIENT_ID_ACK: offered}) == (CHANGED, {RECIPIENT_ID_ACK: b"new"})
    server.restart()
    old = lamp.device.protect(GET, NUM)
    lamp.adopt(dataclasses.replace(lamp.keys, device_id=offered, manager_id=b"new"))
    assert works(lamp)
    assert refusal(lamp, old) == UNAUTHORIZED

    # Invariant 2: what was used lies under the lease, which is what a rewind moves on from.
    ((leased,),) = server.database.sql("SELECT next_sequence FROM channels")
    assert 2**30 < partial_iv(lamp.device.client.history[-2].message) < leased


def handshake(api, fleet, ead_1, ead_3):
    own = Authenticator.ccs(new_key(), b"\x07")
    api.enrol("lamp", credential=own.cred.hex())
    initiator = Initiator(api, fleet.client(), own)
    return initiator, initiator.device(initiator.finish(initiator.start(ead=ead_1), ead=ead_3))


@pytest.mark.parametrize(
    ("ead_1", "ead_2", "ead_3", "known"),
    [(ASK, FULL, FULL, "full"), (ASK, FULL, PART, "none"), (b"", b"", b"", "none"), (FULL, b"", ASK, "none")],
)
def test_edhoc_tells_of_kudos_only_when_asked(api, fleet, ead_1, ead_2, ead_3, known):
    initiator, _ = handshake(api, fleet, ead_1, ead_3)
    assert (initiator.ead_2, channel(api)["kudos"]) == (ead_2, known)


def test_a_token_channel_takes_no_kudos(api, fleet, lights):
    issuer = AuthorizationServer()
    issuer.register(api)
    device = issuer.issue("lamp", {lights: SENDER_ROLES}).post(fleet.client()).device()
    device.join(lights)
    request = device.protect(GET, NUM)
    request.outer.opt.oscore = kudos.extend(request.outer.opt.oscore, kudos.new_field(0))
    assert device.send(request).code == BAD_OPTION
    assert device.request(GET, NUM).code == CONTENT
    assert renew(api) == {"updating": 0, "ended": 1, "unchanged": 0}
