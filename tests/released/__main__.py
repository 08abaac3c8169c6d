"""The commands of scripts/releases."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from . import ROOT, Release, interface, libraries, releases


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/releases")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("libraries", help="compare the library crates with each release")
    compare = commands.add_parser("interface", help="compare a binary and the migrations with each release")
    compare.add_argument("binary", type=Path)
    new = commands.add_parser("record", help="record a new release, from its binary and its commit")
    new.add_argument("binary", type=Path)
    new.add_argument("commit")
    arguments = parser.parse_args()

    if arguments.command == "record":
        return add_release(arguments.binary, arguments.commit)
    if arguments.command == "libraries":
        found = {release.name: list(libraries.breaks(release)) for release in releases()}
    else:
        offered = interface.describe(arguments.binary.absolute(), ROOT)
        found = {r.name: list(interface.breaks(interface.of_release(r), offered)) for r in releases()}
    if lines := [f"since {name}: {line}" for name, lines in found.items() for line in lines]:
        sys.exit(
            "\n".join([*lines, "These break a promise of docs/upgrading.md: add and deprecate instead."])
        )
    print(f"Nothing is lost from the {arguments.command} of {', '.join(found)}.")


def add_release(binary: Path, revision: str) -> None:
    command = ["git", "rev-parse", "--verify", f"{revision}^{{commit}}"]
    commit = subprocess.check_output(command, cwd=ROOT, text=True)
    release = Release(commit[:7])
    if release.folder.exists():
        sys.exit(f"{release.folder} exists, and what a release wrote is never replaced")
    release.folder.mkdir()
    (release.folder / "commit").write_text(commit)
    # The harness reads this when it is imported.
    os.environ["KEYFOLD_TEST_BINARY"] = str(binary.absolute())
    from . import record

    record.record(release)
    print(f"Recorded {release.folder}.")


main()
