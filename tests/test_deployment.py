"""The Debian package, and that deploy/ and the configuration reference name real settings."""

import os
import re
import subprocess
import tomllib

import pytest

from harness.server import BINARY, ROOT
from harness.waiting import wait_until


def output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout.strip()


@pytest.fixture(scope="module")
def settings():
    """Each flag of `keyfold serve`, with its variable and its default."""
    text = output(BINARY, "serve", "--help", env={})
    entries = re.findall(r"^ +(--[a-z-]+)(.*?)(?=^ +-[-h]|\Z)", text, re.MULTILINE | re.DOTALL)
    return {
        flag: (re.search(r"\[env: (\w+)", rest)[1], "".join(re.findall(r"\[default: (\S+)\]", rest)))
        for flag, rest in entries
    }


def test_the_reference_has_every_flag_with_its_variable_and_default(settings):
    page = (ROOT / "docs/configuration.md").read_text()
    rows = re.findall(r"^\| `(--[a-z-]+)[^|]*\| `(\w+)` \| (?:`(.*?)`)?", page, re.MULTILINE)
    assert "--data-dir" in settings
    assert {flag: (variable, default) for flag, variable, default in rows} == settings


def test_the_deployment_files_name_only_real_settings(settings):
    containers = (ROOT / "deploy/Dockerfile").read_text() + (ROOT / "docker-compose.yml").read_text()
    keys = re.findall(r"^#?(\w+) = ", (ROOT / "deploy/keyfold.toml").read_text(), re.MULTILINE)
    named = {*re.findall(r"KEYFOLD_\w+", containers), *(f"KEYFOLD_{key.upper()}" for key in keys)}
    assert len(named) > 5
    assert named <= {variable for variable, _ in settings.values()}


def test_the_image_is_built_from_every_crate_of_the_workspace():
    members = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["members"]
    let_in = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {member.split("/")[0] for member in members} <= set(let_in)


def test_the_package_is_clean_under_lintian_and_its_unit_starts_and_stops(new_server, tmp_path, monkeypatch):
    quick = os.environ | {"DPKG_DEB_COMPRESSOR_TYPE": "gzip", "DPKG_DEB_COMPRESSOR_LEVEL": "1"}
    package, root = output(ROOT / "deploy/deb/build", BINARY, tmp_path, env=quick), tmp_path / "root"
    # Spelling gives no error or warning, and takes long in a binary.
    lintian = ["lintian", "--no-cfg", "--allow-root", "--fail-on=none", "--dont-check-part=binaries/spelling"]
    assert output(*lintian, package) == ""
    output("dpkg-deb", "--raw-extract", package, root)
    assert ".B serve\nRun the server" in output("zcat", root / "usr/share/man/man1/keyfold.1.gz")
    assert "libc6" in output("dpkg-deb", "--field", package, "Depends")

    unit = (root / "lib/systemd/system/keyfold.service").read_text()
    program, subcommand, flag, config = re.search(r"^ExecStart=(.*)", unit, re.MULTILINE)[1].split()
    assert subcommand == "serve"
    assert config in (root / "DEBIAN/conffiles").read_text().split()

    # The harness's flags beat the file's keys, and so keep the server inside this test's folder.
    monkeypatch.setattr("harness.server.BINARY", f"{root}{program}")
    backups = tmp_path / "backups"
    server = new_server(database=None, flags=[flag, f"{root}{config}", "--backup-dir", str(backups)])
    server.start()
    wait_until(lambda: list(backups.glob("*.backup")), "the first backup is made")
    database = server.database
    assert server.terminate() == 0
    assert not database.accepts_connections()
