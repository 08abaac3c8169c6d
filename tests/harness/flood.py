"""Datagrams that strangers might send, from many addresses on loopback."""

import itertools
import random
import re
import socket
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import lakers
from aiocoap import Code

from .handshake import TRUE
from .machines import pid
from .server import Server
from .waiting import PATIENCE

IP_PKTINFO = 8
EDHOC = b"\xbb.well-known\x05edhoc"
CORE = b"\xbb.well-known\x04core"
# What may be unanswered at once: little enough that the kernel drops nothing.
WINDOW, WINDOW_BYTES = 128, 128 << 10


class Flood:
    """Each kind of datagram is a method. Every datagram has a source address of its own."""

    def __init__(self, server: Server, seed: int = 1) -> None:
        self.sent = 0
        self._server = ("127.0.0.1", server.port)
        self._dice = random.Random(seed)
        self._sources = itertools.count(0x7F010001)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        self._socket.settimeout(PATIENCE)
        self.message_1 = TRUE + bytes(lakers.EdhocInitiator().prepare_message_1(b"\x0a"))

    def close(self) -> None:
        self._socket.close()

    def send(self, kind: Callable[[], bytes], count: int) -> Counter[Code]:
        """Returns the codes of the answers, of which a Reset has the empty one."""
        codes: Counter[Code] = Counter()
        for number in range(count):
            datagram, source = kind(), bytes(4) + next(self._sources).to_bytes(4) + bytes(4)
            while number - codes.total() >= min(WINDOW, WINDOW_BYTES // len(datagram)):
                codes[self._answer()] += 1
            self._socket.sendmsg([datagram], [(socket.IPPROTO_IP, IP_PKTINFO, source)], 0, self._server)
        while codes.total() < count:
            codes[self._answer()] += 1
        self.sent += count
        return codes

    def handshake(self) -> bytes:
        return _request(Code.POST, EDHOC, self.message_1)

    def false_message_3(self) -> bytes:
        """Often for a handshake that is pending, since connection identifiers count up from 256."""
        c_r = self._dice.randrange(256, 1256).to_bytes(2)
        return _request(Code.POST, EDHOC, b"\x42" + c_r + b"\x52" + self._dice.randbytes(18))

    def junk(self) -> bytes:
        """The reserved option delta makes sure of a Reset."""
        return _request(Code.GET, b"\xf0" + self._dice.randbytes(self._dice.randrange(1000)))

    def unknown_kid(self) -> bytes:
        return _request(Code.POST, b"\x97\x09\x01" + self._dice.randbytes(5), self._dice.randbytes(1000))

    def oversized(self) -> bytes:
        return _request(Code.POST, b"\x97\x09\x01" + self._dice.randbytes(5), bytes(60_000))

    def half_upload(self) -> bytes:
        """The first block of 1,024 bytes, with more to come."""
        return _request(Code.POST, EDHOC + b"\xd1\x03\x0e", bytes(1024))

    def discovery(self) -> bytes:
        return _request(Code.GET, CORE)

    def _answer(self) -> Code:
        while (reply := self._socket.recv(2048))[:2] == b"\x60\x00":
            pass  # An empty ACK, with the response to follow.
        return Code(reply[1])


def peak_memory(server: Server) -> int:
    """The most that the process has had resident, in MiB."""
    found = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid(server)}/status").read_text())
    assert found is not None
    return int(found[1]) >> 10


def _request(code: Code, options: bytes, payload: bytes = b"") -> bytes:
    return bytes([0x41, code, 0, 1, 0x7B]) + options + (b"\xff" + payload if payload else b"")
