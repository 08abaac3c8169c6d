"""Group messages made by aiocoap, for the tests of signature checking."""

from collections.abc import Sequence
from typing import Any

import cbor2
from aiocoap import CHANGED, GET, NON, POST, PUT, Message, oscore

from .fleet import Fleet
from .joining import JoinRequest
from .membership import Membership
from .raw_device import RawDevice
from .wire import SENDER_ROLES, Param


def request(sender: Membership, number: int, token: bytes = b"tk") -> bytes:
    """A group-mode PUT with this sequence number."""
    context = sender.context()
    context.sender_sequence_number = number
    outer, _ = context.protect(Message(code=PUT, uri_path=["light"], payload=b"on"))
    return _datagram(outer, number, token)


def response(responder: Membership, to: bytes, *, pairwise: bool = False, own_nonce: bool = False) -> bytes:
    """The answer to a request. `responder` must know the requester's credential."""
    asked, context = Message.decode(to), responder.context()
    recipient = context.get_oscore_context_for(oscore.verify_start(asked))
    assert recipient is not None
    _, request_id = recipient.unprotect(asked)
    if own_nonce:
        request_id.can_reuse_nonce = False
    sender: Any = context.pairwise_for(request_id.kid) if pairwise else context
    outer, _ = sender.protect(Message(code=CHANGED, payload=b"done"), request_id)
    return _datagram(outer, 1000 + asked.mid, asked.token)


def altered(datagram: bytes) -> bytes:
    return datagram[:-1] + bytes([datagram[-1] ^ 1])


def acquaint(device: RawDevice, member: Membership) -> None:
    """Gives a member the group's current key and everyone's credentials."""
    path = f"/ace-group/{member.group}"
    member.apply(cbor2.loads(device.request(GET, path).payload))
    member.learn_peers(cbor2.loads(device.request(GET, f"{path}/creds").payload))


def join(fleet: Fleet, group: str, *names: str, roles: Sequence[str] = SENDER_ROLES) -> list[Membership]:
    """New members that know each other."""
    devices = [fleet.raw_device(name, group, roles) for name in names]
    members = []
    for device in devices:
        application = JoinRequest(group, device.challenge(group), roles)
        members.append(application.accept(device.submit(application)))
    for device, member in zip(devices, members, strict=True):
        acquaint(device, member)
    return members


def replace_credential(device: RawDevice, member: Membership) -> None:
    """Takes a new key, and keeps the Sender ID."""
    proof = JoinRequest(member.group, device.challenge(member.group))
    labels = (Param.CLIENT_CRED, Param.CNONCE, Param.CLIENT_CRED_VERIFY)
    update = cbor2.dumps({int(label): proof.fields[label] for label in labels})
    assert device.request(POST, f"/ace-group/{member.group}/nodes/{member.node}/cred", update).code == CHANGED
    member.key = proof.key


def _datagram(outer: Message, message_id: int, token: bytes) -> bytes:
    outer.mtype, outer.mid, outer.token = NON, message_id, token
    return bytes(outer.encode())
