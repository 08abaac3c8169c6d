"""Ports that no other test takes, even while their server is down."""

import random
import socket

# Below the kernel's ephemeral range, so that no outgoing connection lands on one by chance.
CANDIDATES = range(20000, 32000)


class Port:
    """A number that is free for UDP and TCP, and ours until `release`."""

    def __init__(self) -> None:
        for number in random.SystemRandom().sample(CANDIDATES, 200):
            # An abstract socket is a lock between processes that vanishes with its holder.
            lock = socket.socket(socket.AF_UNIX)
            try:
                lock.bind(f"\0keyfold-test-port-{number}")
                for kind in (socket.SOCK_DGRAM, socket.SOCK_STREAM):
                    with socket.socket(socket.AF_INET, kind) as probe:
                        probe.bind(("127.0.0.1", number))
            except OSError:
                lock.close()
                continue
            self.number = number
            self._lock = lock
            return
        raise RuntimeError("no free port on loopback")

    def release(self) -> None:
        self._lock.close()


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
