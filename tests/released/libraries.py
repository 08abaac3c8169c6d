"""Compares the public API of the library crates with a release's, through rustdoc's JSON."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from . import ROOT, TARGET, Release
from .signatures import signatures

CRATES = ["keyfold-protocol", "keyfold-client"]
# A program may have turned the default features off, so moving an item behind one is a break too.
FEATURES = {"default features": [], "no features": ["--no-default-features"]}


def breaks(release: Release) -> Iterator[str]:
    compared = set()
    with tempfile.TemporaryDirectory() as scratch:
        for crate in CRATES:
            for features, flags in FEATURES.items():
                old, new = _baseline(release, crate, flags), Path(scratch, "current.json")
                _document(ROOT, crate, ["--locked", *flags], new)
                pair = old.read_bytes(), new.read_bytes()
                if pair in compared:
                    continue
                compared.add(pair)
                print(f"Comparing {crate}, with {features}, to release {release.name}", flush=True)
                if not _passes_semver_checks(old, new):
                    yield f"{crate}, with {features}: cargo-semver-checks failed, as it says above"
                was, now = (signatures(json.loads(text)) for text in pair)
                yield from (f"{crate}, with {features}, has lost: {lost}" for lost in sorted(was - now))


def _passes_semver_checks(old: Path, new: Path) -> bool:
    # Left to read the version numbers, it would allow any break in a new major version.
    command = [str(TARGET / "cargo-semver-checks"), "semver-checks", "--release-type", "minor"]
    return subprocess.run([*command, "--baseline-rustdoc", old, "--current-rustdoc", new]).returncode == 0


def _baseline(release: Release, crate: str, flags: list[str]) -> Path:
    """Made from the release's commit, and kept: the format changes with the compiler."""
    compiler = hashlib.sha256(subprocess.check_output(["rustc", "-vV"], cwd=ROOT)).hexdigest()[:12]
    folder = TARGET / "released" / f"{release.commit}-{compiler}"
    described, sources = folder / f"{crate}{''.join(flags)}.json", folder / "sources"
    if not described.exists():
        release.unpack_sources(sources)
        # The two trees share compiled dependencies. Under one version, cargo would mix up their crates.
        manifest = sources / "Cargo.toml"
        text, count = re.subn(r'(?m)^version = ".*"$', 'version = "0.0.0"', manifest.read_text())
        assert count == 1, "the workspace must state its version once"
        manifest.write_text(text)
        _document(sources, crate, flags, described)
    return described


def _document(workspace: Path, crate: str, flags: list[str], into: Path) -> None:
    # Cargo would take a folder of HTML as a sign that there is nothing to do.
    html = TARGET / "doc" / crate.replace("-", "_")
    shutil.rmtree(html, ignore_errors=True)
    made = html.with_suffix(".json")
    made.unlink(missing_ok=True)
    command = ["cargo", "doc", "--quiet", "--no-deps", "--lib", "--target-dir", str(TARGET), "-p", crate]
    env = os.environ | {"RUSTDOC": str(ROOT / "scripts/rustdoc-json")}
    if subprocess.run([*command, *flags], cwd=workspace, env=env).returncode != 0:
        raise SystemExit(f"cannot document {crate} in {workspace}")
    shutil.move(made, into)
