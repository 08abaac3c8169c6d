"""SIGHUP never ends a server, whenever it comes, nor the programs that the server runs."""

import contextlib
import os
import pty
import signal
import subprocess
import threading

import httpx
import pytest

from harness.cli import Cli, environment
from harness.postgres import PrivateCluster
from harness.server import BINARY
from harness.waiting import PATIENCE, wait_until


def signal_group(process, number):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, number)


@pytest.fixture
def spawn(new_server):
    """Starts a command in a process group of its own, as a shell does."""
    with contextlib.ExitStack() as stack:

        def spawn(*arguments, **options):
            options = {"env": environment(), "start_new_session": True, **options}
            process = stack.enter_context(subprocess.Popen([BINARY, *arguments], **options))
            stack.callback(signal_group, process, signal.SIGKILL)
            return process

        yield spawn


@contextlib.contextmanager
def hangups(process):
    """A steady stream of them, to the whole group."""
    done = threading.Event()

    def send():
        while not done.wait(0.002):
            signal_group(process, signal.SIGHUP)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield
    finally:
        done.set()
        sender.join()


def wait_until_ready(process, server):
    def ready():
        assert process.poll() is None, f"it ended with {process.returncode}"
        with contextlib.suppress(httpx.TransportError):
            return server.api.anonymous.get("/readyz").is_success

    wait_until(ready, "the server is ready", 4 * PATIENCE)


def test_a_server_starts_backs_up_and_stops_under_hangups(new_server, spawn, tmp_path):
    server, backups, config = new_server(database=None), tmp_path / "backups", tmp_path / "keyfold.toml"
    os.mkfifo(config)
    flags = [*server.flags, "--backup-dir", backups, "--config", config]
    process = spawn("serve", *flags, env=environment(**server.env))
    # This returns when the server opens its settings, which is the first thing that it does.
    settings = config.open("w")
    with hangups(process):
        os.killpg(process.pid, signal.SIGHUP)
        settings.close()
        wait_until_ready(process, server)
        wait_until(lambda: list(backups.glob("*.backup")), "the first backup is made", 4 * PATIENCE)
        assert server.api.metric("keyfold_backup_failures_total") == 0

        postmaster = server.private_cluster.pid()
        os.killpg(postmaster, signal.SIGHUP)
        log = server.data_dir / "postgres.log"
        wait_until(lambda: "received SIGHUP" in log.read_text(), "Postgres reads its settings again")
        server.api.create_group("lights")
        assert server.private_cluster.pid() == postmaster

        process.terminate()
        assert process.wait(PATIENCE) == 0
    assert server.private_cluster.pid() is None


def test_a_server_outlives_its_terminal(new_server, spawn, tmp_path):
    """Its log, and the link for the first administrator, can no longer be written."""
    server, config = new_server(), tmp_path / "keyfold.toml"
    os.mkfifo(config)
    ours, theirs = pty.openpty()
    process = spawn("serve", *server.flags, "--config", config, stdout=theirs, stderr=theirs)
    with config.open("w"):
        os.close(theirs)
        os.close(ours)
        process.send_signal(signal.SIGHUP)
    wait_until_ready(process, server)
    process.terminate()
    assert process.wait(PATIENCE) == 0


def test_the_demo_goes_on(new_server, spawn, tmp_path):
    server = new_server(database=None)
    process = spawn("demo", *server.flags)
    wait_until(server.data_dir.exists, "the demo has begun")
    with hangups(process):
        wait_until_ready(process, server)
        process.terminate()
        assert process.wait(PATIENCE) == 0


def test_a_benchmark_ends_and_stops_its_scratch_server(request, spawn, tmp_path):
    process = spawn("bench", "join", "--scratch-dir", tmp_path)
    wait_until(lambda: list(tmp_path.glob("*/postgres")), "the scratch database is made", 4 * PATIENCE)
    cluster = PrivateCluster(next(tmp_path.glob("*/postgres")))
    request.addfinalizer(cluster.kill)
    wait_until(cluster.pid, "its Postgres runs")
    os.killpg(process.pid, signal.SIGHUP)
    assert process.wait(4 * PATIENCE) == 1
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def test_other_commands_end_with_their_terminal(server, spawn):
    process = spawn("audit", "follow", env=Cli(server).env, stderr=subprocess.PIPE)
    assert b"Following" in process.stderr.readline()
    process.send_signal(signal.SIGHUP)
    assert process.wait(PATIENCE) == -signal.SIGHUP
