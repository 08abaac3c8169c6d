"""The facts of a binary's command line and settings, as it states them itself."""

import re
import subprocess
import tempfile
from pathlib import Path

from .facts import REQUIRED, STEP, VALUE, Facts

# An entry of the help, with the lines that are indented under it.
ENTRY = re.compile(
    r"^(?: {2}(?:(-\w), )?| {6})(--[\w-]+|[<\[][A-Z_]\S*)(.*(?:\n(?: {8}.*)?$)*)", re.MULTILINE
)


def of_commands(binary: Path, words: tuple[str, ...] = ()) -> Facts:
    text = subprocess.check_output([binary, *words, "--help"], env={}, text=True)
    command = STEP.join(["keyfold", *words])
    [usage] = re.findall(r"^Usage: (.*)", text, re.MULTILINE)
    facts: Facts = {command: set()}
    position = 0
    for short, written, rest in ENTRY.findall(text):
        if written.startswith("--"):
            name, is_required = written, written in usage.split()
            traits = {"takes a value" if rest.startswith((" <", " [<", "[=")) else "switch", short} - {""}
        else:
            position += 1
            name, is_required = f"argument {position}", written.startswith("<")
            traits = {"repeats"} if written.endswith("...") else set()
        facts[f"{command}{STEP}{name}"] = traits | _stated(rest) | ({REQUIRED} if is_required else set())
    for listing in re.findall(r"^Commands:\n((?: .*\n)+)", text, re.MULTILINE):
        for word in re.findall(r"^ {2}(\S+)", listing, re.MULTILINE):
            facts |= of_commands(binary, (*words, word)) if word != "help" else {}
    return facts


def of_config_file(binary: Path) -> Facts:
    """The refusal of an unknown key lists those that there are."""
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        print("no_such_key = 1", file=file, flush=True)
        said = subprocess.run([binary, "serve", "--config", file.name], env={}, capture_output=True).stderr
    [keys] = re.findall(r"the settings are (.*)", said.decode())
    return {f"key {key}": set() for key in keys.split(", ")}


def _stated(text: str) -> set[str]:
    listed = re.findall(r"\[possible values: (.*?)\]", text)
    values = [
        *(v for line in listed for v in line.split(", ")),
        *re.findall(r"^ +- ([\w-]+)", text, re.MULTILINE),
    ]
    return {
        *(f"{VALUE}{value}" for value in values),
        *(f"variable {name}" for name in re.findall(r"\[env: (\w+)", text)),
        *(f"default {value}" for value in re.findall(r"\[default: (\S+)\]", text)),
    }
