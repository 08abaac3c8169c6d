"""A slow or narrow link between one device at a time and its manager."""

import heapq
import itertools
import socket
import threading
import time

from .waiting import STEP


class Relay:
    """`round_trip` and `longest` may be changed at any time."""

    def __init__(self, manager: tuple[str, int]) -> None:
        self.round_trip = 0.0
        self.longest = 2048
        self.too_long = 0
        self._manager = manager
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(STEP)
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._carry)

    def __enter__(self) -> "Relay":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()
        self._socket.close()

    def uri(self, group: str) -> str:
        return f"coap://127.0.0.1:{self._socket.getsockname()[1]}/ace-group/{group}"

    def _carry(self) -> None:
        device, order = self._manager, itertools.count()
        queue: list[tuple[float, int, bytes, tuple[str, int]]] = []
        while not self._stopped.is_set():
            while queue and queue[0][0] <= time.monotonic():
                self._socket.sendto(*heapq.heappop(queue)[2:])
            try:
                datagram, source = self._socket.recvfrom(2048)
            except TimeoutError:
                continue
            device = device if source == self._manager else source
            if len(datagram) > self.longest:
                self.too_long += 1
                continue
            to = device if source == self._manager else self._manager
            heapq.heappush(queue, (time.monotonic() + self.round_trip / 2, next(order), datagram, to))
