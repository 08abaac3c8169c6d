"""What aiocoap's devices hold, kept from a release's recording until a test of the upgrade."""

from typing import Any

import cbor2
from aiocoap import Message, edhoc, oscore
from cryptography.hazmat.primitives import serialization

from harness.device import Device
from harness.group_key import GroupKey
from harness.identity import EdhocIdentity, PskChannel, PskIdentity
from harness.membership import Membership
from harness.raw import RawClient
from harness.raw_device import RawDevice
from harness.wire import Param

Saved = dict[str, Any]
CHANNEL = ("sender_id", "recipient_id", "sender_key", "recipient_key", "common_iv", "sender_sequence_number")


def partial_iv(message: Message) -> int:
    return int.from_bytes(oscore.verify_start(message)[oscore.COSE_PIV])


def manager_numbers(client: RawClient) -> list[int]:
    """The Partial IVs that the manager has used towards this socket."""
    return [partial_iv(received.message) for received in client.history if received.message.opt.oscore]


def save(device: RawDevice, membership: Membership) -> Saved:
    assert membership.key is not None
    private = membership.key.private.private_bytes(
        serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    saved = {
        "channel": {field: getattr(device.channel, field) for field in CHANNEL},
        "manager_number": max(manager_numbers(device.client)),
        "group": membership.group,
        "node": membership.node,
        "key": [membership.key.algorithm, private],
        "joined": {
            int(Param.NUM): membership.num,
            int(Param.KEY): membership.material,
            int(Param.KDC_CRED): membership.manager_credential,
        },
    }
    if isinstance(device.identity, EdhocIdentity):
        saved["edhoc"] = [
            device.identity.kid,
            device.identity.key.secret_to_map(),
            device.identity.credential,
        ]
    return saved


def membership(saved: Saved) -> Membership:
    algorithm, der = saved["key"]
    private: Any = serialization.load_der_private_key(der, None)
    return Membership(
        saved["group"], saved["node"], GroupKey(algorithm, private), saved["joined"], rejoined=False
    )


async def wake(saved: Saved, manager: tuple[str, int], manager_credential: bytes) -> Device:
    """Stock aiocoap, with the channel and the group's key that it had. It has sent nothing yet."""
    device = Device(saved["node"], PskIdentity(), manager, manager_credential)
    await device.connect()
    vars(device.channel).update(saved["channel"])
    device.groups[saved["group"]] = membership(saved)
    if "edhoc" in saved:
        kid, key, credential = saved["edhoc"]
        device.identity = identity = EdhocIdentity(kid=kid)
        identity.key = edhoc.CoseKeyForEdhoc.from_map(key)
        identity.claims, identity.credential = cbor2.loads(credential), credential
    return device


def wake_raw(saved: Saved, client: RawClient) -> RawDevice:
    device = RawDevice(saved["node"], PskIdentity(), client, b"")
    device.channel = PskChannel(PskIdentity())
    vars(device.channel).update(saved["channel"])
    return device
