"""The commands of scripts/releases."""

import argparse
import sys
from pathlib import Path

from . import ROOT, interface, libraries, releases


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/releases")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("libraries", help="compare the library crates with each release")
    compare = commands.add_parser("interface", help="compare a binary and the migrations with each release")
    compare.add_argument("binary", type=Path)
    arguments = parser.parse_args()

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


main()
