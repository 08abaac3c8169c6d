"""The operator's commands, when the server, the names or the output are not as hoped."""

import os
import subprocess

import pytest

from harness.cli import Cli
from harness.lists import credential
from harness.waiting import PATIENCE
from test_http_transport import tls_server, write_certificate  # noqa: F401


@pytest.fixture
def cli(server):
    return Cli(server)


def test_each_kind_of_failure_has_its_status_and_names_its_cause(cli, server, lights, tmp_path):
    assert "absent.csv" in cli.fails(1, "device import", tmp_path / "absent.csv")
    assert "http://HOST:PORT" in cli.fails(2, "group list --url", server.http)
    assert "15m" in cli.fails(2, "enrolment open soon")
    assert "KEYFOLD_TOKEN" in cli.fails(4, "group list", env={"KEYFOLD_TOKEN": ""})
    assert "hall" in cli.fails(5, "group show hall")
    assert "already" in cli.fails(6, "group create lights")
    assert "--yes" in cli.fails(7, "group delete lights")
    assert cli.json("status --url", f"http://{server.http}/api/v1/")["version"]
    server.terminate()
    for line in ("group list", "audit follow"):
        assert f"cannot reach the server at http://{server.http}: Connection refused" in cli.fails(3, line)
    (tmp_path / "kept.csv").write_text("the last export")
    cli.fails(3, "device export --output", tmp_path / "kept.csv")
    assert (tmp_path / "kept.csv").read_text() == "the last export"


def test_a_name_never_reaches_another_resource(cli, api, lights):
    for name in ("", ".", "..", "lig\nhts"):
        assert "cannot be a name" in cli.fails(2, "group delete --yes", name)
    for name in ("lights?", "lights#", "lights/", "%6cights", "x/../lights"):
        cli.fails(5, "group delete --yes", name)
    assert api.epoch(lights) == 0


def test_stored_text_cannot_steer_the_terminal(cli, api, server):
    title = "a\x1b[2J\x9b\u202e\nb"
    api.enrol("lamp", credential=credential())
    server.database.sql("UPDATE devices SET title = %s", title)
    for line in ("device list", "device show lamp"):
        assert r"a\u001b[2J\u009b\u202e\u000ab" in cli(line)
    assert cli("device list --json").isascii()
    assert cli.json("device list")[0]["title"] == title
    assert "\x1b[2J" not in cli.on_terminal("device export")[1]


@pytest.mark.parametrize("line", ["audit list", "audit export", "whoami --json", "completions bash"])
def test_a_closed_pipe_ends_a_command_quietly(cli, line):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        cli.command(line), env=cli.env, stdout=writer, stderr=subprocess.PIPE, timeout=PATIENCE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_tls_needs_the_right_authority(tls_server, tmp_path):  # noqa: F811
    cli, url, other = Cli(tls_server), f"https://{tls_server.http}", tmp_path / "other"
    other.mkdir()
    write_certificate(other)
    assert "bootstrap" in cli("whoami --url", url, "--ca-file", tmp_path / "cert.pem")
    assert "certificate" in cli.fails(3, "whoami --url", url, "--ca-file", other / "cert.pem")
    assert "no certificate" in cli.fails(2, "whoami --url", url, "--ca-file", other / "key.pem")
