"""X.509 certificates, made with `cryptography`."""

import datetime
from dataclasses import dataclass
from typing import Any, Self

import cbor2
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

DAY = 86400.0


@dataclass(frozen=True)
class Certified:
    """A private key with its certificate, and those of its issuers below the root."""

    private: Any
    chain: list[x509.Certificate]

    @classmethod
    def root(cls, name: str = "Maker", private: Any = None, *, ca: bool = True) -> Self:
        private = private or ec.generate_private_key(ec.SECP256R1())
        return cls(private, [_certificate(name, private, _name(name), private, ca, -DAY, DAY)])

    def issue(
        self, name: str, private: Any = None, *, ca: bool = False, starts: float = -DAY, ends: float = DAY
    ) -> Self:
        """`starts` and `ends` are seconds from now."""
        private = private or ec.generate_private_key(ec.SECP256R1())
        issued = _certificate(name, private, self.chain[0].subject, self.private, ca, starts, ends)
        return type(self)(private, [issued, *(c for c in self.chain if c.issuer != c.subject)])

    @property
    def der(self) -> bytes:
        return self.chain[0].public_bytes(Encoding.DER)

    @property
    def pem(self) -> str:
        return self.chain[0].public_bytes(Encoding.PEM).decode()

    @property
    def x5chain(self) -> bytes:
        """A COSE_X509 (RFC 9360, section 2)."""
        ders = [certificate.public_bytes(Encoding.DER) for certificate in self.chain]
        return cbor2.dumps(ders if len(ders) > 1 else ders[0])


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])


def _certificate(
    name: str, private: Any, issuer: x509.Name, signer: Any, ca: bool, starts: float, ends: float
) -> x509.Certificate:
    now = datetime.datetime.now(datetime.UTC)
    return (
        x509.CertificateBuilder()
        .subject_name(_name(name))
        .issuer_name(issuer)
        .public_key(private.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now + datetime.timedelta(seconds=starts))
        .not_valid_after(now + datetime.timedelta(seconds=ends))
        .add_extension(x509.BasicConstraints(ca=ca, path_length=None), critical=True)
        .sign(signer, None if isinstance(signer, ed25519.Ed25519PrivateKey) else SHA256())
    )
