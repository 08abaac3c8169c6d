"""Numbers from RFC 9594 and draft-ietf-ace-key-groupcomm-oscore-21, and reading of error responses."""

from collections.abc import Iterable
from enum import IntEnum

import cbor2
from aiocoap import Message

LINK_FORMAT = 40
EDHOC_CBOR_SEQ = 64
CID_EDHOC_CBOR_SEQ = 65
PROBLEM_DETAILS = 257
GROUPCOMM_CBOR = 261

ROLE_BITS = {"requester": 1, "responder": 2, "monitor": 3, "verifier": 4}
SENDER_ROLES = ("requester", "responder")


class Param(IntEnum):
    """RFC 9594, section 8, and the profile's additions."""

    SCOPE = 3
    GET_CREDS = 4
    CLIENT_CRED = 5
    CNONCE = 6
    GKTY = 7
    KEY = 8
    NUM = 9
    PROFILE = 10
    EXP = 11
    EXI = 12
    CREDS = 13
    PEER_ROLES = 14
    PEER_IDENTIFIERS = 15
    GROUP_POLICIES = 16
    KDC_CRED = 17
    KDC_NONCE = 18
    KDC_CRED_VERIFY = 19
    GROUP_SENDER_ID = 21
    CLIENT_CRED_VERIFY = 24
    SIGN_INFO = 29
    KDCCHALLENGE = 30
    ECDH_INFO = 31
    KDC_DH_CREDS = 32
    SIGN_ENC_KEY = 33
    STALE_NODE_IDS = 34


class Key(IntEnum):
    """Group_OSCORE_Input_Material: RFC 9203, section 3.2.1, and the profile's additions."""

    MS = 2
    HKDF = 3
    ALG = 4
    SALT = 5
    CONTEXT_ID = 6
    SENDER_ID = 7
    CRED_FMT = 8
    GP_ENC_ALG = 9
    SIGN_ALG = 10
    SIGN_PARAMS = 11
    ECDH_ALG = 12
    ECDH_PARAMS = 13


class ErrorId(IntEnum):
    """RFC 9594, section 9."""

    MEMBERS_ONLY = 0
    INCONSISTENT_ROLES = 1
    INCOMPATIBLE_CREDENTIAL = 2
    INVALID_PROOF = 3
    NO_SENDER_IDS = 4
    MEMBERSHIP_TERMINATED = 5
    GROUP_DELETED = 6
    NO_SIGNATURES = 7
    VERIFIERS_ONLY = 8
    GROUP_INACTIVE = 9


def role_mask(roles: Iterable[str]) -> int:
    return sum(1 << ROLE_BITS[role] for role in roles)


def error_id(response: Message) -> int:
    """The 'error-id' inside 'ace-groupcomm-error' (RFC 9594, section 4.1.2)."""
    assert response.opt.content_format == PROBLEM_DETAILS, describe(response)
    return int(cbor2.loads(response.payload)[0][0])


def describe(message: Message) -> str:
    return f"{message.code}, format {message.opt.content_format}, payload {message.payload!r}"
