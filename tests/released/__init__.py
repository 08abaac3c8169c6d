"""What each release offered and stored, and the checks that hold later code to it (docs/releases.md)."""

import io
import os
import subprocess
import tarfile
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")


@dataclass(frozen=True)
class Release:
    name: str

    @property
    def folder(self) -> Path:
        return HERE / self.name

    @property
    def commit(self) -> str:
        return (self.folder / "commit").read_text().strip()

    def unpack_sources(self, into: Path) -> None:
        archive = subprocess.run(["git", "archive", self.commit], cwd=ROOT, capture_output=True)
        if archive.returncode != 0:
            raise SystemExit(
                f"cannot read release {self.name} from Git: {archive.stderr.decode().strip()}\n"
                "This needs a clone with its history. In a shallow one, run: git fetch --unshallow"
            )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(into)


def releases() -> list[Release]:
    found = [Release(path.parent.name) for path in sorted(HERE.glob("*/commit"))]
    if not found:
        raise SystemExit(f"{HERE} holds no release")
    return found
