"""An Authorization Server's tokens, made with pycose, and their transfer (RFC 9200, RFC 9203)."""

import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import cbor2
from aiocoap import CREATED, POST, Message
from pycose.algorithms import AESCCM1664128
from pycose.headers import IV, Algorithm
from pycose.keys.symmetric import SymmetricKey
from pycose.messages.enc0message import Enc0Message

from .api import Api
from .identity import PskIdentity
from .raw import RawClient
from .raw_device import RawDevice
from .wire import describe, role_mask

PATH = "/authz-info"
ACE_CBOR = 19
CLAIMS = {"iss": 1, "sub": 2, "aud": 3, "exp": 4, "nbf": 5, "iat": 6, "cti": 7, "cnf": 8, "scope": 9}


class Ace(IntEnum):
    """Parameters at /authz-info."""

    ACCESS_TOKEN = 1
    NONCE1 = 40
    NONCE2 = 42
    CLIENT_ID = 43
    SERVER_ID = 44
    SIGN_INFO = 45
    KDCCHALLENGE = 46
    ECDH_INFO = 47
    KDC_DH_CREDS = 48


@dataclass(frozen=True)
class Token:
    encoded: bytes
    # The OSCORE_Input_Material, which the holder gets from the Authorization Server.
    material: dict[int, bytes]

    def post(self, client: RawClient, extra: Mapping[int, object] | None = None) -> "Transfer":
        nonce = secrets.token_bytes(8)
        fields = {Ace.ACCESS_TOKEN: self.encoded, Ace.NONCE1: nonce, Ace.CLIENT_ID: b"\x01", **(extra or {})}
        payload = cbor2.dumps({int(label): value for label, value in fields.items()})
        return Transfer(self, client, nonce, client.request(POST, PATH, payload, content_format=ACE_CBOR))

    def update(self, device: RawDevice) -> Message:
        payload = cbor2.dumps({int(Ace.ACCESS_TOKEN): self.encoded})
        return device.request(POST, PATH, payload, content_format=ACE_CBOR)


@dataclass(frozen=True)
class Transfer:
    token: Token
    client: RawClient
    nonce: bytes
    response: Message

    @property
    def fields(self) -> Any:
        assert (self.response.code, self.response.opt.content_format) == (CREATED, ACE_CBOR), describe(
            self.response
        )
        return cbor2.loads(self.response.payload)

    def device(self, secret: bytes | None = None) -> RawDevice:
        """With the context of RFC 9203, section 4.3. A stranger must guess the `secret`."""
        material = self.token.material
        salt = b"".join(cbor2.dumps(part) for part in (material[5], self.nonce, self.fields[Ace.NONCE2]))
        keys = PskIdentity(secret or material[2], salt, self.fields[Ace.SERVER_ID], b"\x01")
        return RawDevice("holder", keys, self.client, b"")


class AuthorizationServer:
    def __init__(self, name: str = "campus") -> None:
        self.name = name
        self.key = secrets.token_bytes(16)

    def register(self, api: Api) -> Any:
        body = {"name": self.name, "issuer": self.name, "audience": "gm", "key": self.key.hex()}
        return api.call("POST", "/authorization-servers", 201, json=body)

    def issue(
        self,
        subject: str | None,
        scope: Mapping[str, Sequence[str]],
        *,
        updating: Token | None = None,
        **claims: object,
    ) -> Token:
        """A claim that is given as `None` is left out."""
        material = {0: secrets.token_bytes(4), 2: secrets.token_bytes(16), 5: secrets.token_bytes(8)}
        now = int(time.time())
        claims = {
            "iss": self.name,
            "sub": subject,
            "aud": "gm",
            "iat": now,
            "exp": now + 3600,
            "cti": secrets.token_bytes(4),
            "cnf": {4: material} if updating is None else {3: updating.material[0]},
            "scope": cbor2.dumps([[group, role_mask(roles)] for group, roles in scope.items()]),
            **claims,
        }
        payload = cbor2.dumps({CLAIMS[name]: value for name, value in claims.items() if value is not None})
        message = Enc0Message(
            {Algorithm: AESCCM1664128}, {IV: secrets.token_bytes(13)}, payload, key=SymmetricKey(self.key)
        )
        return Token(message.encode(), material if updating is None else updating.material)
