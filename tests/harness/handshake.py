"""EDHOC (RFC 9528) as initiator, a step at a time, with lakers."""

import io
import logging
from typing import Any

import cbor2
import lakers
from aiocoap import BAD_REQUEST, CHANGED, POST, Message, edhoc

from .identity import EdhocIdentity
from .raw import RawClient
from .wire import CID_EDHOC_CBOR_SEQ, EDHOC_CBOR_SEQ, describe

PATH = "/.well-known/edhoc"
# What stands before message_1 in a request (RFC 9528, appendix A.2).
TRUE = cbor2.dumps(True)


class Handshake:
    """Has exchanged message_1 and message_2 once constructed. One of the other methods finishes it."""

    def __init__(
        self, client: RawClient, identity: EdhocIdentity, manager_credential: bytes, c_i: bytes = b"\x0a"
    ) -> None:
        self._client = client
        initiator = lakers.EdhocInitiator()
        response = post(client, TRUE + initiator.prepare_message_1(c_i))
        assert response.code == CHANGED, describe(response)
        c_r, _id_cred_r, _ead = initiator.parse_message_2(response.payload)
        self.c_r = bytes(c_r)
        # Given the key and the kid, lakers takes a credential as it is, also one that it could not parse.
        credential = identity.credential
        if identity.kid is not None:
            credential = lakers.Credential(credential, kid=identity.kid, public_key=identity.claims[8][1][-2])
        initiator.verify_message_2(identity.key.d, credential, manager_credential)
        log = logging.getLogger("edhoc")
        self._channel = edhoc.EdhocInitiatorContext(initiator, c_i, self.c_r, identity.style, log)

    def combined(self) -> Any:
        """The channel, which sends message_3 along with its first request (RFC 9668)."""
        self._channel.complete_without_message_4()
        return self._channel

    def sequential(self) -> Any:
        """The channel, after message_3 and message_4."""
        response = self.send_message_3(self.take_message_3())
        assert response.code == CHANGED, describe(response)
        self._channel.complete_with_message_4(response.payload)
        return self._channel

    def take_message_3(self) -> bytes:
        return bytes(self._channel.message_3_to_include())

    def send_message_3(self, message_3: bytes) -> Message:
        return post(self._client, identifier(self.c_r) + message_3)


def post(client: RawClient, payload: bytes) -> Message:
    return client.request(POST, PATH, payload, content_format=CID_EDHOC_CBOR_SEQ)


def edhoc_error(response: Message) -> Any:
    """ERR_CODE and ERR_INFO (RFC 9528, section 6 and appendix A.2.3)."""
    assert (response.code, response.opt.content_format) == (BAD_REQUEST, EDHOC_CBOR_SEQ), describe(response)
    return cbor2.load(io.BytesIO(b"\x82" + response.payload))


def identifier(value: bytes) -> bytes:
    """A connection identifier on the wire: a one-byte CBOR integer stands for itself (section 3.3.2)."""
    is_integer = len(value) == 1 and (value[0] < 0x18 or 0x20 <= value[0] < 0x38)
    return value if is_integer else cbor2.dumps(value)
