"""CoAP on a bare UDP socket: nothing is retransmitted, acknowledged or reassembled behind a test's back."""

import itertools
import secrets
import select
import socket
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from aiocoap import ACK, CON, EMPTY, RST, UNAUTHORIZED, Code, Message, Type

from .waiting import PATIENCE, QUIET


@dataclass(frozen=True)
class Received:
    datagram: bytes
    source: tuple[str, int]
    message: Message


class RawClient:
    def __init__(self, server: tuple[str, int], source: str | None = None) -> None:
        source = source or ("::1" if ":" in server[0] else "127.0.0.1")
        family, _, _, _, address = socket.getaddrinfo(*server, flags=socket.AI_NUMERICHOST)[0]
        self.server = address
        self.socket = socket.socket(family, socket.SOCK_DGRAM)
        self.socket.bind(socket.getaddrinfo(source, 0, flags=socket.AI_NUMERICHOST)[0][4])
        self.history: list[Received] = []
        self._unread: list[Received] = []
        self._mids = itertools.count(0x1000)

    def close(self) -> None:
        self.socket.close()

    def request(self, code: Code, path: str, payload: bytes = b"", **options: Any) -> Message:
        """An unprotected request, repeated with Echo if the server asks for that (RFC 9175, section 2.4)."""
        response = self.exchange(self.frame(message(code, path, payload, **options)))
        if response.code == UNAUTHORIZED and response.opt.echo is not None:
            options["echo"] = response.opt.echo
            response = self.exchange(self.frame(message(code, path, payload, **options)))
        return response

    def frame(
        self, request: Message, *, mtype: Type = CON, mid: int | None = None, token: bytes | None = None
    ) -> bytes:
        request.mtype = mtype
        request.mid = next(self._mids) if mid is None else mid
        request.token = secrets.token_bytes(4) if token is None else token
        return bytes(request.encode())

    def exchange(self, datagram: bytes) -> Message:
        """Sends a request, and returns its response, piggybacked or separate, or the Reset."""
        self.send(datagram)
        return self.response_to(datagram)

    def response_to(self, datagram: bytes) -> Message:
        mid, token = int.from_bytes(datagram[2:4]), datagram[4 : 4 + (datagram[0] & 0x0F)]

        def answers(reply: Message) -> bool:
            return bool(reply.mid == mid if reply.mtype in (ACK, RST) else reply.token == token)

        reply = self.receive(answers).message
        if reply.mtype == ACK and reply.code == EMPTY:
            reply = self.receive(answers).message
        if reply.mtype == CON:
            self.acknowledge(reply)
        return reply

    def send(self, datagram: bytes) -> None:
        self.socket.sendto(datagram, self.server)

    def acknowledge(self, received: Message) -> None:
        self._answer(received, ACK)

    def reset(self, received: Message) -> None:
        self._answer(received, RST)

    def receive(self, wanted: Callable[[Message], bool] = lambda _: True) -> Received:
        """The next wanted message. Others wait for a later call."""
        while True:
            for index, received in enumerate(self._unread):
                if wanted(received.message):
                    return self._unread.pop(index)
            if not self._read(PATIENCE):
                raise TimeoutError(f"no answer; unread: {[r.message for r in self._unread]}")

    def drain(self, quiet: float = QUIET) -> list[Message]:
        """Everything unread, and everything that arrives until the line falls quiet."""
        while self._read(quiet):
            pass
        unread, self._unread = self._unread, []
        return [received.message for received in unread]

    def ping(self) -> Message:
        """A round trip, which shows that the server has read what was sent before."""
        return self.exchange(self.frame(Message(code=EMPTY), token=b""))

    def _answer(self, received: Message, mtype: Type) -> None:
        """Copies that the server sent while the test was slow to answer appear only in `history`."""
        self.send(self.frame(Message(code=EMPTY), mtype=mtype, mid=received.mid, token=b""))
        while select.select([self.socket], [], [], 0)[0]:
            self._read(PATIENCE)
        datagram = next(r.datagram for r in reversed(self.history) if r.message is received)
        self._unread = [r for r in self._unread if r.datagram != datagram]

    def _read(self, timeout: float) -> bool:
        self.socket.settimeout(timeout)
        try:
            datagram, source = self.socket.recvfrom(65535)
        except TimeoutError:
            return False
        self.history.append(Received(datagram, source[:2], Message.decode(datagram)))
        self._unread.append(self.history[-1])
        return True


def message(code: Code, path: str, payload: bytes = b"", **options: Any) -> Message:
    return Message(code=code, uri_path=path.split("/")[1:], payload=payload, **options)
