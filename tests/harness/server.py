"""The real `keyfold serve`, as a child process."""

import os
import secrets
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

import httpx

from .api import Api
from .ports import Port, authority
from .postgres import Database, PrivateCluster
from .waiting import PATIENCE, wait_until

ROOT = Path(__file__).resolve().parents[2]
BUILT = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "debug" / "keyfold"
# KEYFOLD_TEST_BINARY points the tests at another build, such as an installed one.
BINARY = Path(os.environ.get("KEYFOLD_TEST_BINARY", BUILT)).absolute()


class Server:
    """Keeps its ports, data and log across restarts. Without `database` it runs its private cluster.

    `flags` and `env` may be changed between starts.
    """

    def __init__(
        self,
        directory: Path,
        database: Database | None,
        *,
        coap_host: str = "127.0.0.1",
        flags: Sequence[str] = (),
        env: Mapping[str, str] | None = None,
    ) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self._directory = directory
        self._database = database
        self._port = Port()
        self._process: subprocess.Popen[bytes] | None = None
        self.data_dir = directory / "data"
        self.private_cluster = PrivateCluster(self.data_dir / "postgres")
        self.coap_host = coap_host
        self.port = self._port.number
        self.coap = authority(coap_host, self.port)
        self.http = authority("127.0.0.1", self.port)
        self.token = secrets.token_urlsafe(32)
        self.api = Api(f"http://{self.http}", self.token)
        self.env = {"KEYFOLD_BOOTSTRAP_TOKEN": self.token, **(env or {})}
        self.flags = ["--data-dir", str(self.data_dir), "--coap", self.coap, "--http", self.http, *flags]
        if database is not None:
            self.flags += ["--database-url", database.url]

    @property
    def database(self) -> Database:
        return self._database or self.private_cluster.database()

    @property
    def log(self) -> str:
        path = self._directory / "server.log"
        return path.read_text(errors="replace") if path.exists() else ""

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        self._spawn()
        wait_until(self._ready, "the server is ready")

    def refuses_to_start(self) -> str:
        """Expects the server to exit with an error, and returns what it said."""
        before = len(self.log)
        status = self._spawn().wait(PATIENCE)
        self._process = None
        assert status > 0, f"the server exited with {status}"
        return self.log[before:]

    def kill(self) -> None:
        """`kill -9`: a private Postgres may live on."""
        self._signal(signal.SIGKILL)

    def terminate(self) -> int:
        """Sends SIGTERM and returns the exit status."""
        return self._signal(signal.SIGTERM)

    def hang_up(self) -> None:
        """Sends SIGHUP."""
        assert self._process is not None, "the server was not started"
        self._process.send_signal(signal.SIGHUP)

    def restart(self) -> None:
        """A crash and a new start."""
        self.kill()
        self.start()

    def close(self) -> None:
        died = self._process is not None and not self.running
        if self.running:
            self.kill()
        self.private_cluster.kill()
        self.api.close()
        self._port.release()
        # pytest shows this only beside a failure.
        print(self.log)
        assert "panicked at" not in self.log, "the server panicked"
        assert not died, "the server exited by itself"

    def _spawn(self) -> subprocess.Popen[bytes]:
        assert not self.running, "the server is already running"
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("KEYFOLD_", "PG"))}
        with (self._directory / "server.log").open("ab") as log:
            self._process = subprocess.Popen(
                [BINARY, "serve", *self.flags],
                cwd=self._directory,
                env=inherited | self.env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        return self._process

    def _ready(self) -> bool:
        assert self.running, f"the server exited while starting:\n{self.log}"
        try:
            return self.api.anonymous.get("/readyz").status_code == 200
        except httpx.TransportError:
            return False

    def _signal(self, number: signal.Signals) -> int:
        assert self._process is not None, "the server was not started"
        assert self.running, f"the server has already exited:\n{self.log}"
        self._process.send_signal(number)
        status = self._process.wait(PATIENCE)
        self._process = None
        return status
