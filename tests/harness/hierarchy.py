"""A member of the key hierarchy, written from docs/multicast-rekeying.md."""

import socket
import sys
from typing import Any

import cbor2
from aiocoap import CONTENT, GET, NON, POST, Message, oscore
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESCCM

from .control import join_request
from .raw_device import RawDevice
from .waiting import PATIENCE, QUIET
from .wire import Param

REKEYING_SCHEME, MGT_KEY_MATERIAL, CONTROL_GROUP_URI = 20, 27, 28
REKEYING_SCHEMES = KEY_HIERARCHY = -65537
MANAGER = b"\x00"


class Listener:
    """A socket in a multicast group, on one interface."""

    def __init__(self, address: str, port: int, interface: str) -> None:
        index = socket.if_nametoindex(interface)
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.bind(("", port))
        group = socket.inet_pton(family, address)
        number = index.to_bytes(4, sys.byteorder)
        if family == socket.AF_INET6:
            self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + number)
        else:
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + bytes(4) + number)

    def close(self) -> None:
        self._socket.close()

    def receive(self, timeout: float = PATIENCE) -> bytes:
        self._socket.settimeout(timeout)
        return self._socket.recv(2048)

    def is_quiet(self) -> bool:
        try:
            self.receive(QUIET)
        except TimeoutError:
            return True
        return False


class Follower:
    """Joins, and opts in. `path` is None while it is served point to point."""

    def __init__(self, device: RawDevice, group: str, fields: dict[int, Any] | None = None) -> None:
        join = join_request(device, group, {REKEYING_SCHEMES: [KEY_HIERARCHY], **(fields or {})})
        response = device.submit(join)
        self.device = device
        self.membership = join.accept(response)
        self.take(cbor2.loads(response.payload))

    def take(self, fields: dict[int, Any]) -> None:
        """A message with a key, from the member's own channel."""
        self.membership.apply(fields)
        follows = fields.get(REKEYING_SCHEME) == KEY_HIERARCHY
        self.path: Any = cbor2.loads(fields[MGT_KEY_MATERIAL]) if follows else None
        self.uri: str | None = fields.get(CONTROL_GROUP_URI)

    def catch_up(self) -> None:
        self.take(cbor2.loads(self.device.request(GET, f"/ace-group/{self.membership.group}").payload))

    def confirm(self, epoch: int | None = None) -> None:
        query = [f"have={self.membership.num if epoch is None else epoch}"]
        response = self.device.request(GET, f"/ace-group/{self.membership.group}/num", uri_query=query)
        assert response.code == CONTENT

    def verify(self, datagram: bytes) -> Message:
        """The manager's request, which aiocoap has decrypted and whose signature it has checked."""
        outer = Message.decode(datagram)
        header = oscore.verify_start(outer)
        assert outer.mtype == NON
        assert header[oscore.COSE_KID] == MANAGER
        assert oscore.COSE_COUNTERSIGNATURE0 in header
        self.membership.peers[MANAGER] = self.membership.manager_credential
        return self.membership.context().get_oscore_context_for(header).unprotect(outer)[0]

    def hear(self, datagram: bytes) -> bool:
        """Whether the announcement gave this member the next epoch."""
        request = self.verify(datagram)
        assert (request.code, request.opt.content_format) == (POST, 60)
        opened = open_part(request.payload, self.membership.num, self.path)
        if opened is not None:
            self.membership.apply(opened[0])
            self.path = opened[1]
        return opened is not None


def open_part(part: bytes, held: int, path: Any) -> tuple[dict[int, Any], Any] | None:
    """The rekeying message and the new path, if the part has them for this path."""
    num, height, _spread, nonce, first, end, entries, content = cbor2.loads(part)
    leaf, keys = path[0], dict(enumerate(path[1]))
    if num != held + 1 or not first <= leaf < end:
        return None

    def decrypt(level: int, ciphertext: bytes) -> bytes:
        external = cbor2.dumps([num, level, leaf >> level])
        aad = cbor2.dumps(["Encrypt0", bytes.fromhex("a1010a"), external])
        return AESCCM(keys[level], tag_length=8).decrypt(nonce, ciphertext, aad)

    wrapped = {(level, index): key for level, index, key in entries}
    try:
        for level in range(height):
            if (level, leaf >> level) in wrapped:
                keys[level + 1] = decrypt(level, wrapped[level, leaf >> level])
        fields = cbor2.loads(decrypt(height, content))
    except (KeyError, InvalidTag):
        return None
    assert fields[Param.NUM] == num
    return fields, [leaf, [keys[level] for level in range(height + 1)]]
