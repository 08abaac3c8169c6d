"""The C API, called through its header as a program in C would."""

import os
import re
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cffi  # type: ignore[import-untyped]
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from .qemu import FIRMWARE, credential_of
from .room import until
from .server import ROOT, Server

PAGE = 4096
IPV4 = bytes(10) + b"\xff\xff"


def load(directory: Path) -> tuple[Any, Any]:
    """The library of `make lamp`, as a shared object."""
    header = (ROOT / "firmware" / "c" / "include" / "keyfold.h").read_text()
    bare = re.sub(r"#include .*", "", header)
    code = subprocess.run(["cpp", "-P"], input=bare, capture_output=True, text=True, check=True).stdout
    ffi = cffi.FFI()
    ffi.cdef("\n".join(re.findall(r"#define \w+ \d+", header)) + "\n" + code)
    wanted = [f"-Wl,-u,{name}" for name in re.findall(r"(keyfold_\w+)\(", code)]
    shared = directory / "libkeyfold.so"
    subprocess.run(
        ["cc", "-shared", "-Wl,--gc-sections", *wanted, FIRMWARE / "libkeyfold.a", "-o", shared], check=True
    )
    return ffi, ffi.dlopen(str(shared))


class CMember:
    """`config` may be changed before `start`. Statuses and kinds of event are given as text.

    With `element`, the key is behind the callbacks, and each answer takes three polls.
    """

    def __init__(self, library: tuple[Any, Any], server: Server, *, element: bool = False) -> None:
        self.ffi, self.lib = ffi, lib = library
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.credential = credential_of(self.key)
        self.flash = bytearray(b"\xff" * 4 * PAGE)
        self.events: list[SimpleNamespace] = []
        self.lines: list[str] = []
        self.sent: list[bytes] = []
        self.asked: list[str] = []
        self.broken: set[str] = set()
        self.on_send: Callable[[], object] = lambda: None
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.setblocking(False)
        self.address: tuple[str, int] = self.socket.getsockname()
        self._kept: list[Any] = []
        self._polls = 0
        self._stopped_at: float | None = None

        self.config = config = ffi.new("keyfold_config *")
        config.manager = self.address_of((server.coap_host, server.port))[0]
        trusted = server.api.edhoc_credential()
        config.manager_credential, config.manager_credential_len = self.array(trusted), len(trusted)
        config.roles = lib.KEYFOLD_REQUESTER | lib.KEYFOLD_RESPONDER
        self.memory = ffi.new("uint8_t[]", 1 << 16)
        config.memory, config.memory_len = self.memory, len(self.memory)
        config.flash.size, config.flash.page_size, config.flash.write_size = len(self.flash), PAGE, 8
        self._connect(config, now=self._now, random=self._random, send=self._send)
        self._connect(config.flash, read=self._read, write=self._write, erase=self._erase)
        if element:
            point = self.key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
            config.key.public_key = self.array(point)
            self._connect(config.key, sign=self._sign, agree=self._agree)
        else:
            config.key.private_key = self.array(self.key.private_numbers().private_value.to_bytes(32))

    def close(self) -> None:
        self.lib.keyfold_stop()
        self.socket.close()
        print(*self.events[-20:], sep="\n")

    def call(self, name: str, *arguments: object) -> str:
        return self.text(getattr(self.lib, f"keyfold_{name}")(*arguments))

    def text(self, status: int) -> str:
        return str(self.ffi.string(self.lib.keyfold_status_text(status)).decode())

    def start(self) -> str:
        return self.call("start", self.config)

    def stop_clock(self) -> None:
        """Five seconds on, by when any pause between two joins is over."""
        self._stopped_at = time.monotonic() + 5

    def array(self, content: bytes) -> Any:
        self._kept.append(self.ffi.new("uint8_t[]", list(content)))
        return self._kept[-1]

    def address_of(self, address: tuple[str, int]) -> Any:
        self._kept.append(
            self.ffi.new(
                "keyfold_address *", {"ip": list(IPV4 + socket.inet_aton(address[0])), "port": address[1]}
            )
        )
        return self._kept[-1]

    def message(self, code: int, path: str = "/", payload: str = "", **fields: object) -> Any:
        self._kept.append(self.ffi.new("char[]", path.encode()))
        fields |= {"code": code, "path": self._kept[-1], "payload_len": len(payload)}
        return self.ffi.new("keyfold_message *", fields | {"payload": self.array(payload.encode())})

    def step(self) -> str:
        """Takes one datagram if there is any, and polls until idle. Each request gets 2.04."""
        status = "ok"
        try:
            datagram, source = self.socket.recvfrom(2048)
            status = self.call("receive", self.address_of(source), False, datagram, len(datagram))
        except BlockingIOError:
            pass
        event = self.ffi.new("keyfold_event *")
        while status == "ok" and (status := self.call("poll", event)) == "ok" and event.kind != 0:
            self.events.append(self._copy(event))
            if self.events[-1].kind == "member":
                self.lines.append(f"member {self.events[-1].group} {event.epoch}")
            if self.events[-1].kind == "request":
                status = self.call("respond", self.message(self.lib.KEYFOLD_CHANGED))
        return status

    async def runs_until(self, condition: Callable[[], object], what: str) -> str:
        """Returns the status that stopped it, or `ok`."""
        statuses = []

        def is_over() -> object:
            statuses.append(self.step())
            return statuses[-1] != "ok" or condition()

        await until(is_over, what)
        return statuses[-1]

    async def event(self, kind: str, **fields: object) -> SimpleNamespace:
        """Waits for the next such event."""
        seen = len(self.events)

        def found() -> list[SimpleNamespace]:
            return [e for e in self.events[seen:] if e.kind == kind and fields.items() <= vars(e).items()]

        assert await self.runs_until(found, f"{kind} {fields} comes") == "ok"
        return found()[0]

    def _copy(self, event: Any) -> SimpleNamespace:
        kinds = self.ffi.typeof("enum keyfold_event_kind").elements
        message = event.message
        return SimpleNamespace(
            kind=kinds[event.kind].removeprefix("KEYFOLD_EVENT_KIND_").lower(),
            reason=self.text(event.reason),
            group=self.ffi.string(event.group).decode(),
            epoch=event.epoch,
            peers=event.peers,
            ticket=event.ticket,
            pairwise=event.pairwise,
            sender=self.ffi.buffer(event.sender.bytes)[: event.sender.len],
            port=getattr(event, "from").port,
            code=message.code,
            path=self.ffi.string(message.path).decode(),
            format=message.content_format if message.has_content_format else None,
            payload=self.ffi.buffer(message.payload, message.payload_len)[:],
        )

    def _connect(self, structure: Any, **functions: Callable[..., object]) -> None:
        for name, function in functions.items():
            self._kept.append(self.ffi.callback(self.ffi.typeof(getattr(structure, name)), function))
            setattr(structure, name, self._kept[-1])

    def _now(self, _: Any) -> int:
        return int((self._stopped_at or time.monotonic()) * 1000)

    def _random(self, _: Any, output: Any, length: int) -> bool:
        self.ffi.memmove(output, os.urandom(length), length)
        return "random" not in self.broken

    def _send(self, _: Any, to: Any, datagram: Any, length: int) -> None:
        self.on_send()
        self.sent.append(self.ffi.buffer(datagram, length)[:])
        if self.ffi.buffer(to.ip)[:] == IPV4 + socket.inet_aton("127.0.0.1"):
            self.socket.sendto(self.sent[-1], ("127.0.0.1", to.port))

    def _read(self, _: Any, offset: int, output: Any, length: int) -> bool:
        self.ffi.memmove(output, self.flash[offset : offset + length], length)
        return True

    def _write(self, _: Any, offset: int, content: Any, length: int) -> bool:
        if "flash" not in self.broken:
            self.flash[offset : offset + length] = self.ffi.buffer(content, length)[:]
        return "flash" not in self.broken

    def _erase(self, _: Any, offset: int) -> bool:
        size = self.config.flash.page_size
        self.flash[offset : offset + size] = b"\xff" * size
        return True

    def _sign(self, _: Any, digest: Any, output: Any) -> int:
        der = self.key.sign(self.ffi.buffer(digest, 32)[:], ec.ECDSA(utils.Prehashed(SHA256())))
        r, s = utils.decode_dss_signature(der)
        return self._answer("sign", r.to_bytes(32) + s.to_bytes(32), output)

    def _agree(self, _: Any, point: Any, output: Any) -> int:
        peer = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), self.ffi.buffer(point, 65)[:])
        return self._answer("agree", self.key.exchange(ec.ECDH(), peer), output)

    def _answer(self, operation: str, answer: Any, output: Any) -> int:
        self._polls += 1
        if self._polls % 3:
            return 0
        self.asked.append(operation)
        self.ffi.memmove(output, answer, len(answer))
        return -1 if "element" in self.broken else 1
