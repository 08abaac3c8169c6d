"""Waiting for a condition. The limits only bound a failure: no test measures speed."""

import asyncio
import time
from collections.abc import Callable

PATIENCE = 30.0
# For a thousand members in a debug build.
FLEET_PATIENCE = 120.0
# How long a test listens before it concludes that nothing is coming.
QUIET = 0.5
STEP = 0.02


def wait_until(condition: Callable[[], object], what: str, patience: float = PATIENCE) -> None:
    deadline = time.monotonic() + patience
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(STEP)


async def eventually(condition: Callable[[], object], what: str) -> None:
    """Like `wait_until`, while aiocoap's devices keep running."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        await asyncio.sleep(STEP)
