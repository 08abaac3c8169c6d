"""The Group OSCORE engine against unmodified aiocoap, in both directions.

The engine runs in protocol/examples/group_peer.rs. Build it with
`cargo build -p keyfold-protocol --example group_peer`.
"""

import copy
import functools
import itertools
import json
import os
import subprocess
from pathlib import Path

import aiocoap
import cbor2
import pytest
from aiocoap import oscore
from aiocoap.message import Direction

ROOT = Path(__file__).resolve().parent.parent
PEER = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "debug/examples/group_peer"

AEADS = [n for n, a in oscore.algorithms.items() if isinstance(a, oscore.AeadAlgorithm)]
CCM = "AES-CCM-16-64-128"
HKDFS = {"sha256": 5, "sha512": 7}
SIGNATURES = {
    "EdDSA": oscore.algorithms_countersign["EdDSA on Ed25519"],
    "ES256": oscore.algorithms_countersign["ECDSA w/ SHA-256 on P-256"],
}
GROUP, PAIRWISE = "group", "pairwise"
ANSWERS = [b"the first", b"the second"]
MIXES = list(itertools.product([GROUP, PAIRWISE], repeat=2))


class Refused(Exception):
    """The engine answered with an error."""


@pytest.fixture(scope="module")
def engine():
    assert PEER.exists(), f"{PEER} is missing: `make test` builds it"
    pipe = subprocess.PIPE
    with subprocess.Popen([PEER], stdin=pipe, stdout=pipe, text=True) as process:

        def call(op, **fields):
            line = json.dumps({"op": op, **fields}, default=bytes.hex)
            print(line, file=process.stdin, flush=True)
            reply = json.loads(process.stdout.readline())
            if "error" in reply:
                raise Refused(reply["error"])
            return {name: bytes.fromhex(value) for name, value in reply.items()}

        yield call


def agreement(signature, hkdf):
    """aiocoap's key agreement, under the COSE value that section 2.1.10 requires.

    aiocoap takes the algorithm as an object. It has none that is numbered -28, and the one for
    P-256 carries the value of ES256.
    """
    algorithm = oscore.EcdhSsHkdf256() if signature == "EdDSA" else oscore.ECDSA_SHA256_P256()
    algorithm.value = {"sha256": -27, "sha512": -28}[hkdf]
    if signature == "EdDSA":
        # aiocoap maps Ed25519 keys in pure Python, for every message.
        algorithm.staticstatic = functools.cache(algorithm.staticstatic)
    return algorithm


def generate(signer):
    """A private key and its credential. aiocoap leaves out the curve of a P-256 key."""
    key, credential = signer.generate_with_ccs()
    claims = cbor2.loads(credential)
    claims[8][1][-1] = signer.curve_number
    return key, cbor2.dumps(claims)


class Pair:
    """A group of two: the engine, and aiocoap."""

    def __init__(
        self,
        engine,
        signature="EdDSA",
        hkdf="sha256",
        encryption=CCM,
        aead=CCM,
        ids=(b"\x25", b"\x52"),
        first=0,
        restarted=False,
        key_agreement=None,
    ):
        self.engine, self.first = engine, first
        self.engine_id, self.aiocoap_id = ids
        signer = SIGNATURES[signature]
        key, self.engine_credential = generate(signer)
        if signature == "ES256":
            key = key.private_numbers().private_value.to_bytes(32, "big")
        their_key, self.aiocoap_credential = generate(signer)
        self.signs = encryption is not None
        # aiocoap's constructor wants both modes. An unset algorithm is null in the additional data.
        alg_aead = copy.copy(oscore.algorithms[aead or encryption])
        alg_aead.value = aead and alg_aead.value
        self.settings = {
            "alg_aead": alg_aead,
            "hashfun": oscore.hashfunctions[hkdf],
            "alg_signature": signer,
            "alg_group_enc": oscore.algorithms[encryption or aead],
            "alg_pairwise_key_agreement": aead and (key_agreement or agreement(signature, hkdf)),
            "sender_id": self.aiocoap_id,
            "private_key": their_key,
            "sender_auth_cred": self.aiocoap_credential,
            "peers": {self.engine_id: self.engine_credential},
            "group_manager_cred": generate(signer)[1],
        }
        self.material = {"gid": b"Dal", "secret": bytes(range(32)), "salt": b"salt"}
        engine(
            "setup",
            hkdf=HKDFS[hkdf],
            signature=signer.value,
            group_encryption=encryption and oscore.algorithms[encryption].value,
            aead=aead and oscore.algorithms[aead].value,
            manager=self.settings["group_manager_cred"],
            id=self.engine_id,
            private_key=key,
            credential=self.engine_credential,
            peer_id=self.aiocoap_id,
            peer_credential=self.aiocoap_credential,
            first_sequence_number=first,
            restarted=restarted,
            **self.material,
        )
        self.start_aiocoap()

    def start_aiocoap(self):
        self.context = oscore.SimpleGroupContext(
            group_id=self.material["gid"],
            master_secret=self.material["secret"],
            master_salt=self.material["salt"],
            **self.settings,
        )
        self.context.sender_sequence_number = self.first
        if not self.signs:
            self.context.alg_group_enc = self.context.alg_signature = None

    def rekey(self):
        self.material = {"gid": b"Dam", "secret": bytes(range(1, 33)), "salt": b""}
        self.engine("rekey", **self.material)
        self.start_aiocoap()

    def sending(self, mode):
        return self.context if mode == GROUP else self.context.pairwise_for(self.engine_id)

    def engine_requests(self, mode, message):
        """Returns the datagram, what aiocoap read, and aiocoap's handle for responding."""
        to = self.aiocoap_id if mode == PAIRWISE else None
        wire = self.engine("protect_request", message=encode(message), to=to)["message"]
        outer = decode(wire)
        context = self.context.get_oscore_context_for(oscore.verify_start(outer))
        return wire, *context.unprotect(outer)

    def aiocoap_protects(self, mode, message, request_id=None):
        outer, request_id = self.sending(mode).protect(message, request_id)
        return encode(outer), request_id

    def aiocoap_reads_response(self, request_mode, wire, request_id):
        outer = decode(wire)
        context = self.sending(request_mode).context_from_response(oscore.verify_start(outer))
        return context.unprotect(outer, request_id)[0]

    def engine_reads(self, kind, wire):
        return decode(self.engine(f"unprotect_{kind}", message=wire)["message"])

    def engine_responds(self, mode, message):
        reply = self.engine("protect_response", message=encode(message), pairwise=mode == PAIRWISE)
        return reply["message"]

    def engine_as_client(self, request_mode, response_mode):
        _, read, request_id = self.engine_requests(request_mode, request())
        assert content(read) == content(request())
        # The first response uses the request's nonce, and the second its own.
        for payload in ANSWERS[: 2 if request_mode == GROUP else 1]:
            wire, _ = self.aiocoap_protects(response_mode, response(payload), request_id)
            assert content(self.engine_reads("response", wire)) == content(response(payload))

    def engine_as_server(self, request_mode, response_mode):
        wire, request_id = self.aiocoap_protects(request_mode, request())
        assert content(self.engine_reads("request", wire)) == content(request())
        for payload in ANSWERS:
            wire = self.engine_responds(response_mode, response(payload))
            read = self.aiocoap_reads_response(request_mode, wire, request_id)
            assert content(read) == content(response(payload))

    def talk(self, mixes=MIXES):
        for modes in mixes:
            self.engine_as_client(*modes)
            self.engine_as_server(*modes)


def request(**options):
    return aiocoap.Message(
        code=aiocoap.PUT, uri_path=["lamp", "1"], content_format=0, payload=b"on", **options
    )


def response(payload, **options):
    return aiocoap.Message(code=aiocoap.CONTENT, content_format=0, payload=payload, **options)


def content(message):
    return message.code, message.opt.encode(), message.payload


def encode(message):
    message.mtype, message.mid, message.token = aiocoap.NON, 1, b"t"
    return message.encode()


def decode(wire):
    message = aiocoap.Message.decode(wire)
    message.direction = Direction.INCOMING
    return message


@pytest.mark.parametrize("aead", AEADS)
@pytest.mark.parametrize("encryption", AEADS)
@pytest.mark.parametrize("hkdf", HKDFS)
@pytest.mark.parametrize("signature", SIGNATURES)
def test_every_mix_of_modes_and_algorithms_works_both_ways(engine, signature, hkdf, encryption, aead):
    Pair(engine, signature, hkdf, encryption, aead).talk()


def test_aiocoaps_own_key_agreement_object_works_for_eddsa(engine):
    Pair(engine, key_agreement=oscore.algorithms_staticstatic["ECDH-SS + HKDF-256"]).talk()


@pytest.mark.parametrize("ids", [(b"", b"\0"), (b"\0", b""), (b"1234567", b"abcdefg")])
@pytest.mark.parametrize("first", [0, 2**8 - 2, 2**16 - 2, 2**24 - 2, 2**32 - 2, 2**40 - 64])
def test_sender_ids_and_partial_ivs_of_every_length_work(engine, ids, first):
    Pair(engine, ids=ids, first=first).talk()


@pytest.mark.parametrize("signature", SIGNATURES)
@pytest.mark.parametrize("aead", AEADS)
def test_a_pairwise_only_group_works_both_ways(engine, signature, aead):
    Pair(engine, signature, encryption=None, aead=aead).talk([(PAIRWISE, PAIRWISE)])


@pytest.mark.parametrize("signature", SIGNATURES)
@pytest.mark.parametrize("encryption", AEADS)
def test_a_signature_only_group_works_both_ways(engine, signature, encryption):
    Pair(engine, signature, encryption=encryption, aead=None).talk([(GROUP, GROUP)])


@pytest.mark.parametrize("mode", [GROUP, PAIRWISE])
def test_eddsa_requests_are_the_same_bytes_as_aiocoaps(engine, mode):
    pair = Pair(engine)
    wire, _ = pair.aiocoap_protects(mode, request())
    # The engine takes aiocoap's place.
    engine(
        "setup",
        hkdf=5,
        signature=-8,
        group_encryption=10,
        aead=10,
        manager=pair.settings["group_manager_cred"],
        id=pair.aiocoap_id,
        private_key=pair.settings["private_key"],
        credential=pair.aiocoap_credential,
        peer_id=pair.engine_id,
        peer_credential=pair.engine_credential,
        first_sequence_number=0,
        restarted=False,
        **pair.material,
    )
    to = pair.engine_id if mode == PAIRWISE else None
    assert engine("protect_request", message=encode(request()), to=to)["message"] == wire


@pytest.mark.parametrize(("request_mode", "response_mode"), MIXES)
def test_notifications_flow_both_ways(engine, request_mode, response_mode):
    pair = Pair(engine)
    _, read, request_id = pair.engine_requests(request_mode, request(observe=0))
    assert read.opt.observe == 0
    for n in range(3):
        notification = response(b"%d" % n, observe=n)
        wire, _ = pair.aiocoap_protects(response_mode, notification, request_id)
        assert pair.engine_reads("response", wire).payload == b"%d" % n

    wire, request_id = pair.aiocoap_protects(request_mode, request(observe=0))
    assert pair.engine_reads("request", wire).opt.observe == 0
    for n in range(3):
        wire = pair.engine_responds(response_mode, response(b"%d" % n, observe=n))
        read = pair.aiocoap_reads_response(request_mode, wire, request_id)
        assert (read.payload, read.opt.observe is None) == (b"%d" % n, False)


def test_aiocoap_answers_the_echo_challenge_of_a_restarted_engine(engine):
    pair = Pair(engine, restarted=True, first=100)
    wire, request_id = pair.aiocoap_protects(GROUP, request())
    challenge = engine("unprotect_request", message=wire)["challenge"]
    read = pair.aiocoap_reads_response(GROUP, challenge, request_id)
    assert (read.code, read.payload) == (aiocoap.UNAUTHORIZED, b"")
    wire, _ = pair.aiocoap_protects(PAIRWISE, request(echo=read.opt.echo))
    assert pair.engine_reads("request", wire).payload == b"on"
    pair.talk()


@pytest.mark.parametrize("signature", SIGNATURES)
def test_the_checker_verifies_aiocoaps_signatures(engine, signature):
    pair = Pair(engine, signature)
    wire, _ = pair.aiocoap_protects(GROUP, request())
    engine("check", message=wire, credential=pair.aiocoap_credential)
    with pytest.raises(Refused, match="wrong key"):
        engine("check", message=wire, credential=pair.engine_credential)
    asked, _, request_id = pair.engine_requests(GROUP, request())
    for payload in ANSWERS:
        wire, _ = pair.aiocoap_protects(GROUP, response(payload), request_id)
        engine("check", message=wire, credential=pair.aiocoap_credential, request=asked)


def test_a_replay_and_an_old_epoch_are_told_apart(engine):
    pair = Pair(engine)
    wire, _ = pair.aiocoap_protects(GROUP, request())
    pair.engine_reads("request", wire)
    with pytest.raises(Refused, match="duplicate"):
        pair.engine_reads("request", wire)
    pair.rekey()
    with pytest.raises(Refused, match="epoch 0"):
        pair.engine_reads("request", wire)
    pair.talk()


def test_aiocoap_cannot_read_a_response_from_after_a_rekey(engine):
    # Section 3.4 binds the request's Gid, and aiocoap binds its current one.
    pair = Pair(engine)
    wire, request_id = pair.aiocoap_protects(GROUP, request(observe=0))
    pair.engine_reads("request", wire)
    pair.rekey()
    wire = pair.engine_responds(GROUP, response(b"late", observe=1))
    with pytest.raises(oscore.ProtectionInvalid):
        pair.aiocoap_reads_response(GROUP, wire, request_id)


def test_es256_named_as_the_key_agreement_algorithm_is_refused(engine):
    pair = Pair(engine, "ES256", key_agreement=SIGNATURES["ES256"])
    wire, _ = pair.aiocoap_protects(GROUP, request())
    with pytest.raises(Refused, match="wrong key"):
        pair.engine_reads("request", wire)


def test_an_algorithm_without_authentication_is_refused(engine):
    with pytest.raises(Refused, match="unknown encryption algorithm"):
        Pair(engine, encryption="A128CBC")


def test_only_aiocoap_refuses_a_group_message_shorter_than_the_pairwise_tag(engine):
    pair = Pair(engine, encryption=CCM, aead="A128GCM")
    wire, _ = pair.aiocoap_protects(GROUP, aiocoap.Message(code=aiocoap.GET))
    assert pair.engine_reads("request", wire).code == aiocoap.GET
    with pytest.raises(oscore.ProtectionInvalid, match="too short"):
        pair.engine_requests(GROUP, aiocoap.Message(code=aiocoap.GET))


def test_a_response_without_a_kid_is_taken_to_be_from_the_member_asked(engine):
    pair = Pair(engine)
    _, _, request_id = pair.engine_requests(PAIRWISE, request())
    context = pair.sending(PAIRWISE)
    context.responses_send_kid = False
    outer, _ = context.protect(response(b"done"), request_id)
    assert outer.opt.oscore == b""
    assert pair.engine_reads("response", encode(outer)).payload == b"done"


def test_a_notification_under_new_keys_need_not_name_their_gid(engine):
    pair = Pair(engine)
    _, _, request_id = pair.engine_requests(GROUP, request(observe=0))
    request_id.can_reuse_nonce, request_gid = False, pair.material["gid"]
    pair.rekey()
    context = pair.sending(PAIRWISE)
    # With its keys derived, aiocoap uses this only as the request's Gid in the additional data.
    pair.context.id_context = request_gid
    outer, _ = context.protect(response(b"late", observe=1), request_id)
    assert oscore.COSE_KID_CONTEXT not in oscore.verify_start(outer)
    assert pair.engine_reads("response", encode(outer)).payload == b"late"
