"""All that operators' programs can rely on, and the migrations that their databases have run."""

import hashlib
import json
import re
import subprocess
import tomllib
from collections.abc import Iterator
from pathlib import Path

from . import Release, commands, facts, routes
from .facts import Facts

FILE = "interface.tsv"
MIGRATION = "migration "
# A server shows a labelled metric only once it has counted something, so the declarations are read.
METRIC = re.compile(r'\.(counter|gauge|histogram)(_by)?\(\s*"(\w+)",\s*(?:"(\w+)",)?')


def describe(binary: Path, sources: Path) -> Facts:
    api = routes.of_api(json.loads(subprocess.check_output([binary, "openapi"], env={})))
    return api | commands.of_commands(binary) | commands.of_config_file(binary) | of_sources(sources)


def of_sources(root: Path) -> Facts:
    """What a binary does not say of itself."""
    found: Facts = {}
    for file in (root / "migrations").glob("*.sql"):
        found[MIGRATION + file.name] = {f"sha256 {hashlib.sha256(file.read_bytes()).hexdigest()}"}
    for member in tomllib.loads((root / "Cargo.toml").read_text())["workspace"]["members"]:
        manifest = tomllib.loads((root / member / "Cargo.toml").read_text())
        for feature in manifest.get("features", {}):
            found[f"feature {manifest['package']['name']}/{feature}"] = set()
        for file in (root / member / "src").rglob("*.rs"):
            code = file.read_text()
            for kind, is_labelled, name, label in METRIC.findall(code):
                found[f"metric keyfold_{name}"] = {kind, f"label {label}"} if is_labelled else {kind}
            for name in re.findall(r'(?:env = |variable\(|var(?:_os)?\()"(KEYFOLD_\w+)"', code):
                found[f"variable {name}"] = set()
            for path in re.findall(r'\.route\(\s*"(/[\w./-]+)"', code):
                found[f"path {path}"] = set()
    return found


def of_release(release: Release) -> Facts:
    return facts.read((release.folder / FILE).read_text())


def breaks(old: Facts, new: Facts) -> Iterator[str]:
    yield from facts.breaks(old, new)
    # An upgraded database would run it after the released ones, and a new database before them.
    last = max(name for name in old if name.startswith(MIGRATION))
    for name in sorted(new.keys() - old.keys()):
        if name.startswith(MIGRATION) and name.partition("_")[0] <= last.partition("_")[0]:
            yield f"{name} is new, and is not numbered after the released ones"
