"""A wall clock that a test can step while servers and their Postgres run. Timers keep real time."""

import datetime
import time
from pathlib import Path

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR = 365 * DAY


class Clock:
    """Every process that is started with `env` reads its time of day from here, through libfaketime."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self.offset = 0
        self.set(0)

    @property
    def env(self) -> dict[str, str]:
        return {
            "LD_PRELOAD": str(_library()),
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "NO_FAKE_STAT": "1",
        }

    def set(self, offset: int) -> None:
        """Puts the clock this many seconds ahead of the true time. `0` puts it right."""
        # A reader must never find the file empty.
        draft = self._file.with_suffix(".new")
        draft.write_text(f"{offset:+d}\n")
        draft.chmod(0o644)
        draft.replace(self._file)
        self.offset = offset

    def step(self, seconds: int) -> None:
        self.set(self.offset + seconds)

    def now(self) -> datetime.datetime:
        return datetime.datetime.fromtimestamp(time.time() + self.offset, datetime.UTC)


def _library() -> Path:
    for pattern in ("lib/*/faketime", "lib*/faketime"):
        for found in Path("/usr").glob(f"{pattern}/libfaketimeMT.so.1"):
            return found
    raise RuntimeError("libfaketime is missing: run scripts/setup test")
