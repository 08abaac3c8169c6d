"""An export that fails midway never looks whole: directly, behind nginx, or as a file."""

import contextlib
import csv
import io
import json
import socket

import httpx
import pytest

from harness.cli import Cli
from harness.nginx import nginx
from harness.waiting import PATIENCE, wait_until

NOTICE = '"This export was cut short, and is not complete.\n'
CHUNKED = "proxy_http_version 1.1;"
# Each has more rows than one piece holds.
EXPORTS = {
    "audit export --action test.filler": "/audit/export?action=test.filler",
    "audit export --action test.filler --format jsonl": "/audit/export?action=test.filler&format=jsonl",
    "device export": "/devices/export",
}


def fill(server, padding=0):
    server.database.sql(
        """INSERT INTO audit (time, actor, action, detail, position)
           SELECT now(), 'system', 'test.filler', json_build_object('n', n, 'pad', repeat('x', %s)), -n
           FROM generate_series(1, 2500) n""",
        padding,
    )
    server.database.sql("INSERT INTO devices (name) SELECT 'lamp' || n FROM generate_series(1001, 2500) n")


def damage(server):
    """The last row of each export cannot be read."""
    server.database.sql(
        """ALTER TABLE audit ALTER actor DROP NOT NULL; UPDATE audit SET actor = NULL WHERE position = -1;
           ALTER TABLE devices ALTER labels DROP NOT NULL;
           UPDATE devices SET labels = NULL WHERE name = 'lamp2500'
        """
    )


def fetch(server, address, path):
    headers = {"Authorization": f"Bearer {server.token}"}
    url = f"http://{address}/api/v1{path}"
    return httpx.stream("GET", url, headers=headers, timeout=PATIENCE, trust_env=False, verify=False)


def until_it_breaks(chunks):
    received = []
    with pytest.raises(httpx.TransportError):
        received.extend(chunks)
    return b"".join(received).decode()


def cli_through(server, address):
    cli = Cli(server)
    cli.env["KEYFOLD_URL"] = f"http://{address}"
    return cli


def test_behind_nginx_an_export_is_whole_or_an_error(server, api, tmp_path):
    fill(server)
    with nginx(tmp_path / "nginx", server.http) as proxy:
        cli = cli_through(server, proxy)
        for line, path in EXPORTS.items():
            cli(line, "--output", tmp_path / "file")
            assert (tmp_path / "file").read_bytes() == api.http.get(path).content
        kept = (tmp_path / "file").read_bytes()

        damage(server)
        for line, path in EXPORTS.items():
            with fetch(server, proxy, path) as response:
                assert response.status_code == 503
            assert "the database failed" in cli.fails(3, line, "--output", tmp_path / "file")
        assert (tmp_path / "file").read_bytes() == kept


def test_a_streamed_export_that_fails_breaks_off_and_its_last_line_says_so(server, api, tmp_path):
    fill(server)
    damage(server)
    with nginx(tmp_path / "nginx", server.http, CHUNKED) as proxy:
        for line, path in EXPORTS.items():
            with fetch(server, server.http, path) as response:
                file = until_it_breaks(response.iter_bytes())
            assert file.endswith("\n" + NOTICE)
            with fetch(server, proxy, path) as response:
                until_it_breaks(response.iter_bytes())
            for address in (server.http, proxy):
                done = cli_through(server, address).run(line, status=3)
                assert "the export is not complete" in done.stderr
                assert done.stdout.endswith(NOTICE)
                assert done.stdout.count(NOTICE) == 1
    refusal = api.call("POST", "/devices/import", 422, content=file, headers={"Content-Type": "text/csv"})
    assert "never closed" in refusal["detail"]


def test_the_command_notices_a_cut_that_proxies_hide(server, tmp_path):
    fill(server)
    damage(server)
    with (
        nginx(tmp_path / "inner", server.http, f"{CHUNKED} proxy_buffering off;") as inner,
        nginx(tmp_path / "outer", inner) as outer,
    ):
        said = cli_through(server, outer).fails(3, "device export", "--output", tmp_path / "file")
    assert "the export is not complete" in said
    assert not (tmp_path / "file").exists()


@pytest.mark.parametrize("directives", ["", CHUNKED], ids=["HTTP/1.0", "HTTP/1.1"])
def test_a_server_that_is_killed_midway_is_noticed_behind_nginx(server, tmp_path, directives):
    # More than the sockets hold, so the server cannot finish before the reader does.
    fill(server, padding=20_000)
    with (
        nginx(tmp_path / "nginx", server.http, f"{directives} proxy_buffering off;") as proxy,
        fetch(server, proxy, "/audit/export?action=test.filler") as response,
    ):
        chunks = response.iter_bytes()
        assert next(chunks).decode("utf-8-sig").startswith("id,")
        server.kill()
        until_it_breaks(chunks)


def test_only_eight_exports_wait_on_disk_and_they_leave_nothing(server):
    fill(server, padding=3_000)
    files = set(server.data_dir.iterdir())
    request = f"GET /api/v1/audit/export HTTP/1.0\r\nAuthorization: Bearer {server.token}\r\n\r\n"

    def status(stack):
        """Leaves the body unread, which is more than the sockets hold."""
        reader = stack.enter_context(socket.socket())
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        reader.connect(("127.0.0.1", server.port))
        reader.sendall(request.encode())
        return int(reader.recv(12, socket.MSG_WAITALL).split()[1])

    with contextlib.ExitStack() as stack:
        assert [status(stack) for _ in range(9)] == [200] * 8 + [429]
        assert set(server.data_dir.iterdir()) == files
    with contextlib.ExitStack() as stack:
        wait_until(lambda: status(stack) == 200, "the places are free again")


def test_events_still_stream_behind_nginx(server, api, tmp_path):
    with nginx(tmp_path / "nginx", server.http) as proxy, fetch(server, proxy, "/events") as response:
        api.create_group("lights")
        assert any("group.created" in line for line in response.iter_lines())


def test_an_end_record_shows_a_kept_file_to_be_complete(server):
    fill(server)
    cli = Cli(server)
    plain = cli("audit export --action test.filler --format jsonl").splitlines()
    *records, end = cli("audit export --action test.filler --format jsonl --end-record").splitlines()
    assert records == plain
    assert json.loads(end).keys() == json.loads(plain[0]).keys()
    assert (json.loads(end)["action"], json.loads(end)["detail"]) == ("export.ended", {"records": 2500})

    [only] = csv.DictReader(io.StringIO(cli("audit export --action none --end-record")))
    assert (only["action"], json.loads(only["detail"])) == ("export.ended", {"records": 0})
