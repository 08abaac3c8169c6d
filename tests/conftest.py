"""Every test gets a server and a database of its own."""

import contextlib
import itertools
import tempfile
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import Any

import pytest

pytest.register_assert_rewrite("harness")

from harness.api import Api  # noqa: E402
from harness.clock import Clock  # noqa: E402
from harness.fleet import Fleet  # noqa: E402
from harness.member import Members  # noqa: E402
from harness.namespace import outer_cluster  # noqa: E402
from harness.postgres import Cluster, running_cluster  # noqa: E402
from harness.raw import RawClient  # noqa: E402
from harness.server import Server  # noqa: E402


@pytest.fixture
def anyio_backend() -> str:
    return "asyncio"


@pytest.fixture(scope="session")
def cluster() -> Iterator[Cluster]:
    outer = outer_cluster()
    with contextlib.nullcontext(outer) if outer else running_cluster() as cluster:
        yield cluster


@pytest.fixture(scope="session")
def clocked_cluster() -> Iterator[tuple[Clock, Cluster]]:
    # Postgres may run as another user, who cannot look into pytest's folders.
    with tempfile.TemporaryDirectory(prefix="keyfold-clock-") as directory:
        Path(directory).chmod(0o755)
        clock = Clock(Path(directory) / "offset")
        with running_cluster(clock.env) as cluster:
            yield clock, cluster


@pytest.fixture
def clock(clocked_cluster: tuple[Clock, Cluster]) -> Clock:
    """The wall clock of all this test's servers, and of their Postgres unless that is a private one."""
    clock, _ = clocked_cluster
    clock.set(0)
    return clock


@pytest.fixture
def new_server(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator[Callable[..., Server]]:
    """Makes servers that are not yet started, with `Server`'s options.

    Each has a new database, unless it is given a `database`. With `None` it runs its private cluster.
    """
    numbers = itertools.count()
    with contextlib.ExitStack() as stack:

        def make(**options: Any) -> Server:
            cluster = None
            if "clock" in request.fixturenames:
                options["env"] = request.getfixturevalue("clock").env | options.get("env", {})
                _, cluster = request.getfixturevalue("clocked_cluster")
            if "database" not in options:
                cluster = cluster or request.getfixturevalue("cluster")
                options["database"] = stack.enter_context(cluster.database())
            server = Server(tmp_path / f"server{next(numbers)}", **options)
            stack.callback(server.close)
            return server

        yield make


@pytest.fixture
def server(new_server: Callable[..., Server]) -> Server:
    server = new_server()
    server.start()
    return server


@pytest.fixture
def private_server(new_server: Callable[..., Server]) -> Server:
    server = new_server(database=None)
    server.start()
    return server


@pytest.fixture
def api(server: Server) -> Api:
    return server.api


@pytest.fixture
def lights(api: Api) -> str:
    """A group with the default settings."""
    api.create_group("lights")
    return "lights"


@pytest.fixture
async def new_fleet(anyio_backend: str, new_server: object) -> AsyncIterator[Callable[..., Fleet]]:
    """Makes fleets, with `Fleet`'s arguments. They are closed before the servers are."""
    async with contextlib.AsyncExitStack() as stack:

        def make(*arguments: Any, **options: Any) -> Fleet:
            fleet = Fleet(*arguments, **options)
            stack.push_async_callback(fleet.close)
            return fleet

        yield make


@pytest.fixture
def fleet(server: Server, new_fleet: Callable[..., Fleet]) -> Fleet:
    return new_fleet(server)


@pytest.fixture
def client(fleet: Fleet) -> RawClient:
    """A bare socket that the server has not heard from."""
    return fleet.client()


@pytest.fixture
def members(server: Server, tmp_path: Path) -> Iterator[Members]:
    """Devices made of `keyfold member`."""
    with Members(server, tmp_path) as members:
        yield members


def pytest_terminal_summary(terminalreporter: Any) -> None:
    """Prints what tests have measured, with `record_property("figure", text)`."""
    for report in terminalreporter.stats.get("passed", []):
        for name, value in report.user_properties:
            if name == "figure":
                terminalreporter.write_line(value)
