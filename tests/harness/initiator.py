"""An EDHOC Initiator written from RFC 9528, for the methods, suites and credentials that lakers lacks."""

import hashlib
import hmac
import io
from dataclasses import dataclass
from typing import Any, Self

import cbor2
from aiocoap import CHANGED, Message, oscore
from cryptography.hazmat.primitives.asymmetric import ec, x25519
from cryptography.hazmat.primitives.ciphers.aead import AESCCM, AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand

from . import handshake
from .api import Api
from .certificates import Certified
from .group_key import ED25519, EDDSA, ES256, P256, X25519, GroupKey, verify_signature
from .identity import PskChannel, PskIdentity
from .raw import RawClient
from .raw_device import RawDevice
from .wire import describe

KID, KCCS, X5CHAIN, X5T = 4, 14, 33, 34
SHA_256_64, SHA_256 = -15, -16
C_I = b"\x0a"


@dataclass(frozen=True)
class Suite:
    """Section 10.2. All hash with SHA-256. `aead` is OSCORE's; EDHOC's has a tag as long as the MAC."""

    aead: str
    mac_length: int
    nonce_length: int
    dh_curve: int
    sign_curve: int

    def cipher(self, key: bytes) -> AESCCM | AESGCM:
        return AESGCM(key) if self.aead == "A128GCM" else AESCCM(key, tag_length=self.mac_length)


SUITES = {
    0: Suite("AES-CCM-16-64-128", 8, 13, X25519, ED25519),
    2: Suite("AES-CCM-16-64-128", 8, 13, P256, P256),
    3: Suite("AES-CCM-16-64-128", 16, 13, P256, P256),
    6: Suite("A128GCM", 16, 12, X25519, P256),
}


@dataclass(frozen=True)
class Authenticator:
    """A private key, CRED_I as a CBOR item, and ID_CRED_I as a map."""

    private: Any
    cred: bytes
    id_cred: bytes

    @classmethod
    def ccs(cls, private: Any, kid: bytes | None = None, subject: str = "lamp") -> Self:
        """Without a `kid` it goes by value."""
        claims = cbor2.loads(GroupKey(0, private, subject).credential)
        del claims[8][1][3]
        if kid is not None:
            claims[8][1][2] = kid
        return cls(private, cbor2.dumps(claims), cbor2.dumps({KCCS: claims} if kid is None else {KID: kid}))

    @classmethod
    def x5chain(cls, certified: Certified) -> Self:
        id_cred = b"\xa1" + cbor2.dumps(X5CHAIN) + certified.x5chain
        return cls(certified.private, cbor2.dumps(certified.der), id_cred)

    @classmethod
    def x5t(cls, certified: Certified, algorithm: int = SHA_256_64) -> Self:
        digest = _hash(certified.der)[: 8 if algorithm == SHA_256_64 else 32]
        return cls(certified.private, cbor2.dumps(certified.der), cbor2.dumps({X5T: [algorithm, digest]}))


def new_key(method: int = 3, suite: int = 2) -> Any:
    """An Initiator's private key."""
    return GroupKey.generate(0, SUITES[suite].sign_curve if method < 2 else SUITES[suite].dh_curve).private


class Initiator:
    def __init__(
        self, api: Api, client: RawClient, own: Authenticator, method: int = 3, suite: int = 2
    ) -> None:
        self._client, self._own, self._method = client, own, method
        self._suite_id, self._suite = suite, SUITES[suite]
        offered = {(c["method"], c["suite"]): c["credential"] for c in api.get("/identity")["credentials"]}
        self._cred_r = bytes.fromhex(offered[method, suite])
        self._x: Any = new_key(3, suite)

    def start(self, preferred: tuple[int, ...] = (), ead: bytes = b"") -> Message:
        """Sends message_1. `preferred` are the suites that stand before the selected one."""
        suites = [*preferred, self._suite_id] if preferred else self._suite_id
        self._message_1 = _sequence(self._method, suites, _coordinate(self._x)) + C_I + ead
        return handshake.post(self._client, handshake.TRUE + self._message_1)

    def finish(self, second: Message | None = None, ead: bytes = b"") -> Message:
        """Checks message_2, and returns the response to message_3."""
        second = second or self.start()
        assert second.code == CHANGED, describe(second)
        prk_3e2m, th_3 = self._read_message_2(cbor2.loads(second.payload))
        own, signs = self._own, self._method < 2
        self._prk_4e3m = prk_3e2m if signs else _extract(_kdf(prk_3e2m, 5, th_3), own.private, self._g_y)
        covered = cbor2.dumps(th_3) + own.cred + ead
        proof = _kdf(self._prk_4e3m, 6, own.id_cred + covered, 32 if signs else self._suite.mac_length)
        if signs:
            signer = GroupKey(ES256 if self._suite.sign_curve == P256 else EDDSA, own.private)
            proof = signer.prove(cbor2.dumps(["Signature1", own.id_cred, covered, proof]), None)
        kid = cbor2.loads(own.id_cred).get(KID)
        plaintext = (own.id_cred if kid is None else handshake.identifier(kid)) + cbor2.dumps(proof) + ead
        self._th_4 = _hash(cbor2.dumps(th_3) + plaintext + own.cred)
        cipher, nonce, aad = self._aead(prk_3e2m, 3, th_3)
        message_3 = cbor2.dumps(cipher.encrypt(nonce, plaintext, aad))
        return handshake.post(self._client, handshake.identifier(self._c_r) + message_3)

    def device(self, fourth: Message | None = None) -> RawDevice:
        """Checks message_4, and returns a device with the OSCORE context of appendix A.1."""
        fourth = fourth or self.finish()
        assert fourth.code == CHANGED, describe(fourth)
        cipher, nonce, aad = self._aead(self._prk_4e3m, 8, self._th_4)
        assert cipher.decrypt(nonce, cbor2.loads(fourth.payload), aad) == b""
        exporter = _kdf(_kdf(self._prk_4e3m, 7, self._th_4), 10, b"")
        keys = PskIdentity(_kdf(exporter, 0, b"", 16), _kdf(exporter, 1, b"", 8), self._c_r, C_I)
        device = RawDevice("initiator", keys, self._client, b"")
        device.channel = PskChannel(keys, oscore.algorithms[self._suite.aead])
        return device

    def _read_message_2(self, content: bytes) -> tuple[bytes, bytes]:
        self._g_y, ciphertext = content[:32], content[32:]
        th_2 = _hash(_sequence(self._g_y, _hash(self._message_1)))
        prk_2e = _extract(th_2, self._x, self._g_y)
        keystream = _kdf(prk_2e, 0, th_2, len(ciphertext))
        plaintext = bytes(a ^ b for a, b in zip(ciphertext, keystream, strict=True))
        c_r, self.id_cred_r, proof = cbor2.load(io.BytesIO(b"\x83" + plaintext))
        self.ead_2 = plaintext[len(_sequence(c_r, self.id_cred_r, proof)) :]
        self._c_r = c_r if isinstance(c_r, bytes) else cbor2.dumps(c_r)
        key = cbor2.loads(self._cred_r)[8][1]
        if isinstance(self.id_cred_r, int):
            assert cbor2.dumps(self.id_cred_r) == key[2]
            id_cred = cbor2.dumps({KID: key[2]})
        else:
            id_cred = b"\xa1" + cbor2.dumps(KCCS) + self._cred_r

        signs = self._method in (0, 2)
        prk_3e2m = prk_2e if signs else _extract(_kdf(prk_2e, 1, th_2), self._x, key[-2])
        covered = cbor2.dumps(th_2) + self._cred_r + self.ead_2
        mac = _kdf(prk_3e2m, 2, cbor2.dumps(c_r) + id_cred + covered, 32 if signs else self._suite.mac_length)
        if signs:
            verify_signature(self._cred_r, cbor2.dumps(["Signature1", id_cred, covered, mac]), proof)
        else:
            assert proof == mac, "MAC_2 is wrong"
        return prk_3e2m, _hash(cbor2.dumps(th_2) + plaintext + self._cred_r)

    def _aead(self, prk: bytes, label: int, th: bytes) -> tuple[AESCCM | AESGCM, bytes, bytes]:
        nonce = _kdf(prk, label + 1, th, self._suite.nonce_length)
        return self._suite.cipher(_kdf(prk, label, th, 16)), nonce, cbor2.dumps(["Encrypt0", b"", th])


def _sequence(*items: object) -> bytes:
    return b"".join(cbor2.dumps(item) for item in items)


def _hash(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _kdf(prk: bytes, label: int, context: bytes, length: int = 32) -> bytes:
    return HKDFExpand(SHA256(), length, _sequence(label, context, length)).derive(prk)


def _extract(salt: bytes, private: Any, peer: bytes) -> bytes:
    """EDHOC_Extract of the secret that `private` shares with the key whose x coordinate is `peer`."""
    if isinstance(private, ec.EllipticCurvePrivateKey):
        point = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), b"\x02" + peer)
        return hmac.digest(salt, private.exchange(ec.ECDH(), point), "sha256")
    return hmac.digest(salt, private.exchange(x25519.X25519PublicKey.from_public_bytes(peer)), "sha256")


def _coordinate(private: Any) -> bytes:
    if isinstance(private, ec.EllipticCurvePrivateKey):
        return private.public_key().public_numbers().x.to_bytes(32)
    return bytes(private.public_key().public_bytes_raw())
