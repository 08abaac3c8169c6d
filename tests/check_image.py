"""The main job, in the image of deploy/Dockerfile. `make image` builds it and runs this, as root."""

import json
import os
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from harness.server import Server
from harness.waiting import PATIENCE
from test_main_job import test_stock_devices_join_and_an_eviction_rekeys_the_group  # noqa: F401

IMAGE = "localhost/keyfold"


def buildah(*arguments):
    return subprocess.check_output(["buildah", *arguments], text=True).strip()


def configuration():
    return json.loads(buildah("inspect", "--type", "image", IMAGE))["Docker"]["config"]


class Contained(Server):
    """Runs the image's own command as its own user, on its own volume, with settings from the environment."""

    def __init__(self, directory, database, container):
        super().__init__(directory, database)
        self.container, self.image = container, configuration()
        [self.volume] = self.image["Volumes"]
        # The image's user must reach the tests' Postgres.
        os.chmod(database.socket_dir, 0o711)
        self.env |= {
            "KEYFOLD_COAP": self.coap,
            "KEYFOLD_HTTP": self.http,
            "KEYFOLD_DATABASE_URL": database.url,
        }

    def inside(self, *command):
        sockets = self.database.socket_dir
        options = ["--network=host", f"--volume={sockets}:{sockets}"]
        variables = [f"--env={name}={value}" for name, value in self.env.items()]
        return ["buildah", "run", *options, *variables, self.container, "--", *command]

    def _spawn(self):
        command = self.inside(*self.image["Entrypoint"], *self.image["Cmd"])
        with (self._directory / "server.log").open("ab") as log:
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        return self._process

    def _signal(self, number):
        """To Keyfold itself, which is below buildah."""
        [pid] = (pid for pid in descendants(self._process.pid) if name_of(pid) == "keyfold")
        os.kill(pid, number)
        status, self._process = self._process.wait(PATIENCE), None
        return status


def descendants(pid):
    for children in Path(f"/proc/{pid}/task").glob("*/children"):
        for child in map(int, children.read_text().split()):
            yield child
            yield from descendants(child)


def name_of(pid):
    return Path(f"/proc/{pid}/comm").read_text().strip()


@pytest.fixture
def container():
    name = buildah("from", "--pull-never", IMAGE)
    yield name
    buildah("rm", name)


@pytest.fixture
def private_server(container, cluster, tmp_path):
    """The server of the main job. The image has no Postgres of its own."""
    with cluster.database() as database, closing(Contained(tmp_path, database, container)) as server:
        server.start()
        yield server


def test_the_health_check_a_backup_and_a_stop_work(private_server):
    server = private_server
    kind, check = server.image["Healthcheck"]["Test"]
    assert kind == "CMD-SHELL"
    subprocess.run(server.inside("sh", "-c", check.replace("127.0.0.1:8080", server.http)), check=True)
    subprocess.run(server.inside("keyfold", "backup", f"{server.volume}/one.backup"), check=True)
    subprocess.run(server.inside("test", "-s", f"{server.volume}/one.backup"), check=True)
    assert server.terminate() == 0
