"""A member's key pair in a group, and proofs of possession with it."""

from typing import Any, Self

import cbor2
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, utils, x25519
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from .identity import EdhocIdentity

# COSE algorithms and curves (RFC 9053).
EDDSA, ES256, ECDH_SS_HKDF_256 = -8, -7, -27
P256, X25519, ED25519 = 1, 4, 6
DER_SEQUENCE = 0x30

PrivateKey = ed25519.Ed25519PrivateKey | x25519.X25519PrivateKey | ec.EllipticCurvePrivateKey


class GroupKey:
    def __init__(self, algorithm: int, private: PrivateKey, subject: str = "member") -> None:
        self.algorithm = algorithm
        self.private = private
        cose_key: dict[int, Any]
        if isinstance(private, ec.EllipticCurvePrivateKey):
            point = private.public_key().public_numbers()
            cose_key = {1: 2, 3: algorithm, -1: P256, -2: point.x.to_bytes(32), -3: point.y.to_bytes(32)}
        else:
            curve = ED25519 if isinstance(private, ed25519.Ed25519PrivateKey) else X25519
            cose_key = {1: 1, 3: algorithm, -1: curve, -2: private.public_key().public_bytes_raw()}
        self.credential = cbor2.dumps({2: subject, 8: {1: cose_key}})

    @classmethod
    def generate(cls, algorithm: int, curve: int, subject: str = "member") -> Self:
        if curve == P256:
            return cls(algorithm, ec.generate_private_key(ec.SECP256R1()), subject)
        if curve == ED25519:
            return cls(algorithm, ed25519.Ed25519PrivateKey.generate(), subject)
        assert curve == X25519, f"unknown curve {curve}"
        return cls(algorithm, x25519.X25519PrivateKey.generate(), subject)

    @classmethod
    def shared_with(cls, identity: EdhocIdentity) -> Self:
        """The device's EDHOC key, serving as its key in an ES256 group."""
        return cls(ES256, ec.derive_private_key(int.from_bytes(identity.key.d), ec.SECP256R1()))

    def prove(self, pop_input: bytes, manager_credential: bytes | None) -> bytes:
        """A signature; in a pairwise-only group, a MAC for the manager whose credential is given."""
        if self.algorithm == ECDH_SS_HKDF_256:
            assert manager_credential is not None, "a pairwise-only group must offer kdc_dh_creds"
            return self._mac(pop_input, _public_key(manager_credential))
        if isinstance(self.private, ec.EllipticCurvePrivateKey):
            r, s = utils.decode_dss_signature(self.private.sign(pop_input, ec.ECDSA(SHA256())))
            return r.to_bytes(32) + s.to_bytes(32)
        assert isinstance(self.private, ed25519.Ed25519PrivateKey)
        return self.private.sign(pop_input)

    def _mac(self, pop_input: bytes, peer: Any) -> bytes:
        if isinstance(self.private, ec.EllipticCurvePrivateKey):
            shared = self.private.exchange(ec.ECDH(), peer)
        else:
            assert isinstance(self.private, x25519.X25519PrivateKey)
            shared = self.private.exchange(peer)
        return HKDF(SHA256(), length=8, salt=b"", info=pop_input).derive(shared)


def verify_signature(credential: bytes, signed: bytes, signature: bytes) -> None:
    """Raises unless the signature is good."""
    assert len(signature) == 64
    key = _public_key(credential)
    if isinstance(key, ec.EllipticCurvePublicKey):
        der = utils.encode_dss_signature(int.from_bytes(signature[:32]), int.from_bytes(signature[32:]))
        key.verify(der, signed, ec.ECDSA(SHA256()))
    else:
        key.verify(signature, signed)


def _public_key(credential: bytes) -> Any:
    claims = credential if credential[0] == DER_SEQUENCE else cbor2.loads(credential)
    if isinstance(claims, bytes):
        return x509.load_der_x509_certificate(claims).public_key()
    cose_key = claims[8][1]
    curve, x = cose_key[-1], cose_key[-2]
    if curve == P256:
        return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), b"\x04" + x + cose_key[-3])
    if curve == ED25519:
        return ed25519.Ed25519PublicKey.from_public_bytes(x)
    return x25519.X25519PublicKey.from_public_bytes(x)
