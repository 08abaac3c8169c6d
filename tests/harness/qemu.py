"""The lamp's firmware in QEMU, with the other ends of its board: firmware/lamp/mps2/board.c."""

import contextlib
import io
import ipaddress
import mmap
import os
import secrets
import shutil
import socket
import struct
import subprocess
import threading
from pathlib import Path
from typing import NamedTuple

import cbor2
from cryptography.hazmat.primitives.asymmetric import ec

from .ports import Port
from .server import ROOT, Server
from .waiting import FLEET_PATIENCE, wait_until

FIRMWARE = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "firmware"
ELF = FIRMWARE / "lamp.elf"
QEMU = shutil.which("qemu-system-arm") or ROOT / "target" / "tools" / "qemu-system-arm"

# The board's external memory: the flash, what the factory writes, and two settings for tests.
EXTERNAL_SIZE = 16 << 20
FLASH_SIZE = 16384
FACTORY = struct.Struct("<32s18sH256s")
FUSE, MEMORY_LEN = FLASH_SIZE + FACTORY.size, FLASH_SIZE + FACTORY.size + 4
ADDRESS = struct.Struct("<16sH")

Address = tuple[str, int]


class Figures(NamedTuple):
    """What the firmware says each time it has nothing left to do."""

    frames: int
    instructions: int
    stack: int
    memory: int


def credential_of(key: ec.EllipticCurvePrivateKey) -> bytes:
    """What `keyfold_credential` makes, as a factory would work it out."""
    point = key.public_key().public_numbers()
    x, y = point.x.to_bytes(32), point.y.to_bytes(32)
    return cbor2.dumps({8: {1: {1: 2, 2: x[:4], -1: 1, -2: x, -3: y}}})


def _packed(address: Address) -> bytes:
    return ADDRESS.pack(ipaddress.IPv6Address(f"::ffff:{address[0]}").packed, address[1])


class EmulatedLamp:
    """Its key, flash and address outlast power cuts. `lines` is the log since the latest boot."""

    def __init__(self, server: Server, directory: Path) -> None:
        key = ec.derive_private_key(1 + secrets.randbits(255), ec.SECP256R1())
        self.private_key = key.private_numbers().private_value.to_bytes(32)
        self.credential = credential_of(key)
        self.lines: list[str] = []
        self.figures = Figures(0, 0, 0, 0)
        self.sent: list[tuple[Address, bytes]] = []
        self._history: list[str] = []
        self._frames = 0
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

        self._path = directory / "external"
        with self._path.open("w+b") as file:
            file.truncate(EXTERNAL_SIZE)
            self._external = mmap.mmap(file.fileno(), EXTERNAL_SIZE)
        manager, trusted = _packed((server.coap_host, server.port)), server.api.edhoc_credential()
        self._external.write(
            b"\xff" * FLASH_SIZE + FACTORY.pack(self.private_key, manager, len(trusted), trusted)
        )

        self._port = Port()
        self.address = ("127.0.0.1", self._port.number)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(self.address)
        self._relay = threading.Thread(target=self._relay_datagrams)
        self._relay.start()

    @property
    def flash(self) -> bytes:
        return self._external[:FLASH_SIZE]

    def cut_after(self, flash_bytes: int) -> None:
        """Has the firmware log `power cut` and halt at that byte of those it writes or erases next."""
        struct.pack_into("<I", self._external, FUSE, flash_bytes)

    def limit_memory(self, size: int) -> None:
        """From the next boot on."""
        struct.pack_into("<I", self._external, MEMORY_LEN, size)

    def start(self) -> None:
        assert ELF.exists(), "run `make firmware` first"
        memory = f"memory-backend-file,id=external,size={EXTERNAL_SIZE},mem-path={self._path},share=on"
        command = [
            *(str(QEMU), "-M", "mps2-an386,memory-backend=external", "-object", memory, "-kernel", str(ELF)),
            *("-display", "none", "-monitor", "none", "-nic", "none", "-icount", "shift=0"),
            *("-chardev", "stdio,id=radio,signal=off", "-serial", "chardev:radio"),
            *("-chardev", "pipe,id=random,path=/dev/urandom", "-serial", "chardev:random"),
        ]
        with self._lock:
            self.lines, self.figures, self._frames = [], Figures(0, 0, 0, 0), 0
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._reader = threading.Thread(target=self._read_frames, args=[self._process.stdout])
        self._reader.start()

    def power_off(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            self._reader.join()
            with self._lock, contextlib.suppress(BrokenPipeError):
                process.communicate()
            self._history += [*self.lines, "(off)"]
        self.cut_after(0)

    def deliver(self, datagram: bytes, source: Address, *, multicast: bool = False) -> None:
        content = _packed(source) + datagram
        with self._lock, contextlib.suppress(BrokenPipeError):
            if self._process is not None and self._process.stdin is not None:
                self._frames += 1
                self._process.stdin.write(
                    struct.pack("<cH", b"M" if multicast else b"U", len(content)) + content
                )
                self._process.stdin.flush()

    def idle(self) -> Figures:
        """Waits until all that was delivered has been dealt with."""
        wait_until(lambda: self.figures.frames == self._frames, "the lamp is idle", FLEET_PATIENCE)
        return self.figures

    def close(self) -> None:
        self.power_off()
        # This ends the relay's wait.
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._relay.join()
        self._socket.close()
        self._port.release()
        self._external.close()
        print("\n".join(self._history[-60:]))
        assert not {"fault hard", "stopped internal error"} & set(self._history)

    def _relay_datagrams(self) -> None:
        while (got := self._socket.recvfrom(2048))[1] is not None:
            self.deliver(*got)

    def _read_frames(self, output: io.BufferedReader) -> None:
        while len(head := output.read(3)) == 3:
            kind, length = struct.unpack("<cH", head)
            if len(content := output.read(length)) < length:
                return
            if kind == b"L":
                self.lines.append(content.decode())
            elif kind == b"I":
                self.figures = Figures(*struct.unpack("<4I", content))
            else:
                ip, port = ADDRESS.unpack_from(content)
                to = (str(ipaddress.IPv6Address(ip).ipv4_mapped), port)
                assert to[0] == "127.0.0.1", f"the firmware sent to {to}"
                self.sent.append((to, content[ADDRESS.size :]))
                self._socket.sendto(content[ADDRESS.size :], to)
