"""What a device authenticates with: an EDHOC credential, or a pre-shared OSCORE secret."""

import secrets
from dataclasses import dataclass, field
from typing import Any

import cbor2
from aiocoap import edhoc, oscore


class EdhocIdentity:
    """A P-256 key in a CCS. Without a kid it can only be sent by value."""

    def __init__(
        self,
        *,
        kid: bytes | None = b"\x2b",
        subject: str | None = "device",
        by_value: bool = False,
        x_only: bool = False,
    ) -> None:
        self.key = edhoc.CoseKeyForEdhoc.generate()
        self.kid = kid
        self.style = edhoc.OwnCredStyle("by-value" if by_value or kid is None else "by-key-id")
        self.claims = self.key.as_ccs(kid, subject)[14]
        if x_only:
            del self.claims[8][1][-3]
        self.credential = cbor2.dumps(self.claims, canonical=True)

    def enrolment(self) -> dict[str, Any]:
        return {"credential": self.credential.hex()}

    def for_aiocoap(self, manager_credential: bytes, *, combined: bool) -> edhoc.EdhocCredentials:
        return edhoc.EdhocCredentials(
            suite=2,
            method=3,
            own_cred_style=self.style.value,
            own_cred={14: self.claims},
            private_key=self.key.secret_to_map(),
            peer_cred={14: cbor2.loads(manager_credential)},
            use_combined_edhoc=combined,
        )


@dataclass(frozen=True)
class PskIdentity:
    master_secret: bytes = field(default_factory=lambda: secrets.token_bytes(16))
    master_salt: bytes = field(default_factory=lambda: secrets.token_bytes(8))
    device_id: bytes = field(default_factory=lambda: secrets.token_bytes(4))
    manager_id: bytes = b"\x01"
    id_context: bytes | None = None

    def enrolment(self) -> dict[str, Any]:
        return {"psk": {name: value.hex() for name, value in vars(self).items() if value is not None}}


class PskChannel(oscore.CanProtect, oscore.CanUnprotect, oscore.SecurityContextUtils):
    """aiocoap's OSCORE with RFC 8613's default algorithms, kept in memory."""

    def __init__(self, psk: PskIdentity, aead: Any = None) -> None:
        self.alg_aead = aead or oscore.algorithms[oscore.DEFAULT_ALGORITHM]
        self.hashfun = oscore.hashfunctions[oscore.DEFAULT_HASHFUNCTION]
        self.sender_id = psk.device_id
        self.recipient_id = psk.manager_id
        self.id_context = psk.id_context
        self.derive_keys(psk.master_salt, psk.master_secret)
        self.sender_sequence_number = 0
        self.echo_recovery = None
        self.recipient_replay_window = oscore.ReplayWindow(oscore.DEFAULT_WINDOWSIZE, lambda: None)
        self.recipient_replay_window.initialize_empty()

    def post_seqnoincrease(self) -> None:
        """There is nothing to persist."""


Identity = EdhocIdentity | PskIdentity
