"""`keyfold demo`: a server with a building of real members."""

import re
import signal
import subprocess
import threading

import pytest

from harness.accounts import shell
from harness.api import Api
from harness.cli import environment
from harness.postgres import PrivateCluster
from harness.server import BINARY
from harness.waiting import PATIENCE, wait_until

TOKEN = "a token for the tests of the demo".replace(" ", "-")
ANY_PORTS = ["--http", "127.0.0.1:0", "--coap", "127.0.0.1:0"]


class Demo:
    def __init__(self, directory):
        self.postgres = PrivateCluster(directory / "demo-data" / "postgres")
        env = environment(
            KEYFOLD_BOOTSTRAP_TOKEN=TOKEN,
            KEYFOLD_DATABASE_URL="a real server's database",
            KEYFOLD_DATA_DIR=str(directory / "real"),
        )
        command = [BINARY, "demo", *ANY_PORTS]
        self.child = subprocess.Popen(command, cwd=directory, env=env, stdout=subprocess.PIPE, text=True)

    def reads(self, pattern):
        # Hundreds of joins take longer than one step of another test.
        watchdog = threading.Timer(10 * PATIENCE, self.child.kill)
        watchdog.start()
        try:
            return next(found for line in self.child.stdout if (found := re.search(pattern, line)))[1]
        finally:
            watchdog.cancel()

    def log_in(self):
        self.api = Api(self.reads(r"Dashboard: (\S+)/"), TOKEN)
        login = {"name": self.reads(r"User: +(\S+)"), "password": self.reads(r"Password: +(\S+)")}
        assert self.api.anonymous.post("/api/v1/login", json=login).json()["role"] == "administrator"
        return login["password"]

    def stop(self, number):
        self.child.send_signal(number)
        return self.child.wait(PATIENCE)


@pytest.fixture
def start(tmp_path):
    demos = []

    def start():
        demos.append(Demo(tmp_path))
        return demos[-1]

    yield start
    for demo in demos:
        demo.child.kill()
        demo.child.communicate()
        demo.postgres.kill()


def test_the_building_joins_and_answers_to_the_operator(start, tmp_path):
    demo = start()
    demo.log_in()
    joined, api = int(demo.reads(r"(\d+) of \d+ devices have joined")), demo.api
    never = api.items("/findings", kind="never_joined")
    assert 190 <= len(api.items("/devices")) == joined + len(never)
    assert len(never) == 3
    assert all(group["title"] and group["location"] and group["labels"] for group in api.items("/groups"))
    behind = {finding["device"] for finding in api.items("/findings", kind="member_behind")}
    assert {"f0-workshop-lamp-03", "f1-office-west-lamp-11", "f2-library-sensor-02"} <= behind

    api.evict("f1-kitchen", "f1-kitchen-lamp-03")
    api.call("POST", "/devices/f1-kitchen-switch-01/revoke", 200)
    epoch = api.epoch("f1-kitchen")
    wait_until(
        lambda: api.get(f"/groups/f1-kitchen/epochs/{epoch}")["behind"] == 0, "the others have the key"
    )
    assert not {"f1-kitchen-lamp-03", "f1-kitchen-switch-01"} & set(api.members("f1-kitchen"))

    assert demo.stop(signal.SIGINT) == 0
    assert demo.postgres.pid() is None
    assert not (tmp_path / "real").exists()


def test_it_starts_afresh_after_a_crash_and_leaves_a_running_demo_alone(start, tmp_path):
    first = start()
    password = first.log_in()
    first.api.create_group("mine")
    for command in ("demo", "serve"):
        assert "demo is running" in shell(command, *ANY_PORTS, "--data-dir", tmp_path / "demo-data").stderr
    assert first.api.epoch("mine") == 0
    first.stop(signal.SIGKILL)

    second = start()
    assert second.log_in() != password
    second.api.call("GET", "/groups/mine", 404)
    assert second.stop(signal.SIGTERM) == 0
    assert second.postgres.pid() is None


def test_it_never_erases_what_a_server_has_used(new_server):
    server = new_server()
    server.data_dir.mkdir()
    (server.data_dir / "DEMO").touch()
    server.start()
    key = (server.data_dir / "master.key").read_bytes()
    refused = shell("demo", *ANY_PORTS, "--data-dir", server.data_dir)
    assert refused.returncode == 1
    assert "not the demo's" in refused.stderr
    assert (server.data_dir / "master.key").read_bytes() == key
