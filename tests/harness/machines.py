"""Servers that share a database, and machines for them between which an address floats."""

import contextlib
import ctypes
import os
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx

from .api import Api
from .namespace import ip
from .ports import authority
from .server import Server
from .waiting import wait_until

FLOATING = "10.9.9.9"
CLONE_NEWNET = 0x40000000
OWN_NAMESPACE = "/proc/thread-self/ns/net"
LIBC = ctypes.CDLL(None, use_errno=True)


def share_secrets(first: Server, second: Server) -> None:
    """Lets `second` start on the database of `first`, which has started before."""
    second.data_dir.mkdir(mode=0o700)
    (second.data_dir / "master.key").touch(0o600)
    (second.data_dir / "master.key").write_bytes((first.data_dir / "master.key").read_bytes())
    second.token = first.token
    second.api.http.headers["Authorization"] = f"Bearer {first.token}"


def pid(server: Server) -> int:
    assert server._process is not None, "the server was not started"
    return server._process.pid


def freeze(server: Server) -> None:
    """Its connections stay open, as those of a machine that has lost power do."""
    os.kill(pid(server), signal.SIGSTOP)
    os.waitid(os.P_PID, pid(server), os.WSTOPPED | os.WNOWAIT)


def thaw(server: Server) -> None:
    os.kill(pid(server), signal.SIGCONT)


def is_ready(api: Api) -> bool:
    return api.anonymous.get("/readyz").status_code == 200


def wait_until_counted(server: Server, count: int) -> None:
    wait_until(
        lambda: len(server.database.sql("SELECT 1 FROM servers")) == count, f"{count} servers are known"
    )


class Machine(Server):
    """A server in a network namespace of its own, whose `eth0` has a cable to the test's `link`."""

    def __init__(self, directory: Path, number: int, port: int, **options: Any) -> None:
        super().__init__(directory, **options)
        self.link, self._address = f"machine{number}", f"10.9.{number}.2"
        self.port, self.coap_host = port, FLOATING
        self.flags[self.flags.index("--coap") + 1] = authority("0.0.0.0", port)
        with _returning():
            _check(LIBC.unshare(CLONE_NEWNET))
            self._namespace = os.open(OWN_NAMESPACE, os.O_RDONLY)
        ip(
            f"link add {self.link} type veth peer name eth0 netns /proc/{os.getpid()}/fd/{self._namespace}",
            f"address add 10.9.{number}.1/24 dev {self.link}",
            f"link set {self.link} up",
        )
        self._ip(
            "link set lo up",
            f"address add {self._address}/24 dev eth0",
            f"address add fd00:{number}::2/64 dev eth0 nodad",
            "link set eth0 up",
            f"route add default via 10.9.{number}.1",
        )
        self.api.http, self.api.anonymous = map(self._from_inside, (self.api.http, self.api.anonymous))

    def take_address(self, holder: "Machine | None" = None) -> None:
        """Does the work of a VRRP daemon."""
        if holder is not None:
            holder._ip(f"address delete {FLOATING}/32 dev eth0")
        self._ip(f"address add {FLOATING}/32 dev eth0")
        ip(f"route replace {FLOATING} via {self._address}")

    def close(self) -> None:
        ip(f"link delete {self.link}")
        os.close(self._namespace)
        super().close()

    @contextlib.contextmanager
    def _inside(self) -> Iterator[None]:
        """Sockets and processes that this thread makes meanwhile belong to the machine."""
        with _returning():
            _check(LIBC.setns(self._namespace, CLONE_NEWNET))
            yield

    def _ip(self, *commands: str) -> None:
        with self._inside():
            ip(*commands)

    def _spawn(self) -> subprocess.Popen[bytes]:
        with self._inside():
            return super()._spawn()

    def _from_inside(self, client: httpx.Client) -> httpx.Client:
        inside = self._inside

        class Transport(httpx.HTTPTransport):
            def handle_request(self, request: httpx.Request) -> httpx.Response:
                with inside():
                    return super().handle_request(request)

        client.close()
        transport = Transport(verify=False, limits=httpx.Limits(max_keepalive_connections=0))
        return httpx.Client(
            base_url=client.base_url, headers=client.headers, timeout=client.timeout, transport=transport
        )


@contextlib.contextmanager
def _returning() -> Iterator[None]:
    with open(OWN_NAMESPACE, "rb") as home:
        try:
            yield
        finally:
            _check(LIBC.setns(home.fileno(), CLONE_NEWNET))


def _check(status: int) -> None:
    if status != 0:
        raise OSError(ctypes.get_errno(), "cannot change the network namespace")
