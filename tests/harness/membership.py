"""What a member knows about its group, and aiocoap's Group OSCORE on top of that."""

from typing import Any

from aiocoap import NON, PUT, Message, oscore
from cryptography.hazmat.primitives.asymmetric import ed25519

from .group_key import GroupKey
from .wire import Key, Param

AEADS = {algorithm.value: algorithm for algorithm in oscore.algorithms.values()}
SIGNATURES = {algorithm.value: algorithm for algorithm in oscore.algorithms_countersign.values()}


class Membership:
    def __init__(
        self, group: str, node: str, key: GroupKey | None, joined: dict[int, Any], *, rejoined: bool
    ) -> None:
        self.group = group
        self.node = node
        self.key = key
        self.rejoined = rejoined
        self.num: int = joined[Param.NUM]
        self.material: dict[int, Any] = dict(joined[Param.KEY])
        self.manager_credential: bytes = joined[Param.KDC_CRED]
        self.peers: dict[bytes, bytes] = {}
        self.stale: set[bytes] = set()
        self._sequence_number = 0
        self.learn_peers(joined)

    @property
    def sender_id(self) -> bytes | None:
        return self.material.get(Key.SENDER_ID)

    @property
    def gid(self) -> bytes:
        return bytes(self.material[Key.CONTEXT_ID])

    @property
    def master_secret(self) -> bytes:
        return bytes(self.material[Key.MS])

    def apply(self, fields: dict[int, Any]) -> None:
        """Takes in a rekeying message or a Key Distribution Response, unless it is older than our key."""
        if fields[Param.NUM] < self.num:
            return
        if fields[Param.NUM] > self.num:
            self.material.pop(Key.SALT, None)
        self.num = fields[Param.NUM]
        self.material |= fields[Param.KEY]
        self.stale.update(fields.get(Param.STALE_NODE_IDS, []))
        self.learn_peers(fields)

    def learn_peers(self, fields: dict[int, Any]) -> None:
        listed = zip(fields.get(Param.PEER_IDENTIFIERS, []), fields.get(Param.CREDS, []), strict=True)
        known = self.peers | dict(listed)
        self.peers = {i: c for i, c in known.items() if i != self.sender_id and i not in self.stale}

    def protect(self, payload: bytes, *, pairwise_to: bytes | None = None) -> bytes:
        """The datagram of a PUT in group mode, or in pairwise mode for one Sender ID."""
        context = self.context()
        context.sender_sequence_number = self._sequence_number
        self._sequence_number += 1
        sender = context if pairwise_to is None else context.pairwise_for(pairwise_to)
        outer, _ = sender.protect(Message(code=PUT, uri_path=["light"], payload=payload))
        outer.mtype, outer.mid = NON, self._sequence_number
        return bytes(outer.encode())

    def unprotect(self, datagram: bytes) -> bytes:
        """The payload of a peer's request. Raises `ProtectionInvalid` if we cannot read it."""
        outer = Message.decode(datagram)
        recipient = self.context().get_oscore_context_for(oscore.verify_start(outer))
        if recipient is None:
            raise oscore.ProtectionInvalid("unknown Gid or Sender ID")
        inner, _ = recipient.unprotect(outer)
        return bytes(inner.payload)

    def context(self) -> oscore.SimpleGroupContext:
        """A new context for the current epoch. aiocoap has none for monitors or pairwise-only groups."""
        assert self.key is not None
        assert self.material.get(Key.HKDF, 5) == 5
        private: Any = self.key.private
        signature = SIGNATURES[self.material[Key.SIGN_ALG]]
        return oscore.SimpleGroupContext(
            alg_aead=AEADS.get(self.material.get(Key.ALG)),
            hashfun=oscore.hashfunctions["sha256"],
            alg_signature=signature,
            alg_group_enc=AEADS[self.material[Key.GP_ENC_ALG]],
            alg_pairwise_key_agreement=self._key_agreement(),
            group_id=self.gid,
            master_secret=self.master_secret,
            master_salt=self.material.get(Key.SALT, b""),
            sender_id=self.sender_id,
            private_key=private.private_bytes_raw() if self._is_edwards() else private,
            sender_auth_cred=self.key.credential,
            peers=self.peers,
            group_manager_cred=self.manager_credential,
        )

    def _is_edwards(self) -> bool:
        return self.key is not None and isinstance(self.key.private, ed25519.Ed25519PrivateKey)

    def _key_agreement(self) -> oscore.AlgorithmStaticStatic | None:
        if Key.ECDH_ALG not in self.material:
            return None
        agreement = oscore.EcdhSsHkdf256() if self._is_edwards() else oscore.ECDSA_SHA256_P256()
        # aiocoap's P-256 class calls itself ES256 in either job; the AAD needs the group's ECDH algorithm.
        agreement.value = self.material[Key.ECDH_ALG]
        return agreement
