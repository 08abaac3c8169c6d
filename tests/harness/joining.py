"""The Join Request and the checks on its response (draft-ietf-ace-key-groupcomm-oscore-21, section 6)."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import cbor2
from aiocoap import BAD_REQUEST, CHANGED, CREATED, Message

from .group_key import ECDH_SS_HKDF_256, GroupKey, verify_signature
from .membership import Membership
from .wire import GROUPCOMM_CBOR, SENDER_ROLES, Key, Param, describe, role_mask


@dataclass(frozen=True)
class Challenge:
    """What the 4.00 to an empty Join Request tells a device."""

    n_s: bytes
    algorithm: int
    curve: int
    manager_credential: bytes | None = None

    @classmethod
    def read(cls, response: Message) -> Self:
        assert response.code == BAD_REQUEST, describe(response)
        assert response.opt.content_format == GROUPCOMM_CBOR, describe(response)
        fields = cbor2.loads(response.payload)
        [entry] = fields.get(Param.SIGN_INFO) or fields[Param.ECDH_INFO]
        _group, algorithm, _capabilities, (_key_type, curve), _format = entry
        manager = fields[Param.KDC_DH_CREDS][0][2] if Param.KDC_DH_CREDS in fields else None
        return cls(fields[Param.KDCCHALLENGE], algorithm, curve, manager)


class JoinRequest:
    """A correct request, whose `fields` a test may spoil before sending `payload`.

    With no `challenge` the proof is empty. With no `key` a new one is made to suit the challenge.
    """

    def __init__(
        self,
        group: str,
        challenge: Challenge | None,
        roles: Sequence[str] = SENDER_ROLES,
        key: GroupKey | None = None,
    ) -> None:
        self.group = group
        self.key = key
        self.n_c = secrets.token_bytes(8)
        scope = cbor2.dumps([group, role_mask(roles)])
        self.fields: dict[int, Any] = {Param.SCOPE: scope, Param.GET_CREDS: None, Param.CNONCE: self.n_c}
        if list(roles) == ["monitor"]:
            return
        proof = b""
        if challenge is not None:
            self.key = key or GroupKey.generate(challenge.algorithm, challenge.curve)
            proof = self.key.prove(_pop_input(scope, challenge.n_s, self.n_c), challenge.manager_credential)
        assert self.key is not None, "an empty proof needs a key"
        self.fields |= {Param.CLIENT_CRED: self.key.credential, Param.CLIENT_CRED_VERIFY: proof}

    @property
    def payload(self) -> bytes:
        return cbor2.dumps({int(label): value for label, value in self.fields.items()})

    def ask_for_no_credentials(self) -> None:
        del self.fields[Param.GET_CREDS]

    def accept(self, response: Message, credential_format: int = 14) -> Membership:
        """Checks a Join Response, the manager's proof of possession included."""
        assert response.code in (CREATED, CHANGED), describe(response)
        assert response.opt.content_format == GROUPCOMM_CBOR
        *parent, node = response.opt.location_path
        assert parent == ["ace-group", self.group, "nodes"]
        fields = cbor2.loads(response.payload)
        assert (fields[Param.GKTY], fields[Param.PROFILE]) == (1, 1)
        assert fields[Param.KEY][Key.CRED_FMT] == credential_format
        assert Param.EXI in fields

        manager, proof = fields[Param.KDC_CRED], fields[Param.KDC_CRED_VERIFY]
        pop_input = _pop_input(self.n_c, fields[Param.KDC_NONCE])
        if self.key is not None and self.key.algorithm == ECDH_SS_HKDF_256:
            assert proof == self.key.prove(pop_input, manager), "the manager's MAC is wrong"
        else:
            verify_signature(manager, pop_input, proof)
        return Membership(self.group, node, self.key, fields, rejoined=response.code == CHANGED)


def _pop_input(*parts: bytes) -> bytes:
    return b"".join(cbor2.dumps(part) for part in parts)
