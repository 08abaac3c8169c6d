"""Stored data names the manager's address and an observer's, so recordings and tests share fixed ones."""

import contextlib
import socket
from collections.abc import Iterator

from harness.ports import authority
from harness.raw import RawClient
from harness.server import Server
from harness.waiting import PATIENCE, wait_until

# On loopback, at ports that neither `Port` nor the kernel hands out.
MANAGER = ("127.0.0.1", 15683)
OBSERVER = ("127.0.0.1", 15684)


@contextlib.contextmanager
def reserved() -> Iterator[None]:
    """Waits for any other test that has them."""
    with socket.socket(socket.AF_UNIX) as lock:

        def is_ours() -> bool:
            try:
                lock.bind("\0keyfold-test-released")
            except OSError:
                return False
            return True

        wait_until(is_ours, "the recordings' addresses are free", 10 * PATIENCE)
        yield


def move_manager(server: Server) -> None:
    server.coap_host, server.port = MANAGER
    server.coap = server.flags[server.flags.index("--coap") + 1] = authority(*MANAGER)
    server.flags += ["--multicast-interface", "lo", "--multicast-hops", "1"]


def move_observer(client: RawClient) -> None:
    client.socket.close()
    client.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    client.socket.bind(OBSERVER)
