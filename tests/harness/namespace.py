"""Runs a test in a network namespace of its own, where wildcard and multicast addresses reach nobody else."""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence

import pytest

from .postgres import Cluster

OUTER_NAMESPACE = "KEYFOLD_TEST_OUTER_NAMESPACE"
OUTER_CLUSTER = "KEYFOLD_TEST_OUTER_CLUSTER"


def in_namespace(test: Callable[..., object]) -> Callable[..., object]:
    """The outermost decorator of a test. Runs it, with all its parameters, in a second pytest."""
    if _inside():
        return test

    def launch(request: pytest.FixtureRequest, cluster: Cluster) -> None:
        unshare = ["unshare", "--net", *([] if os.geteuid() == 0 else ["--map-root-user"])]
        base = f"--basetemp={request.getfixturevalue('tmp_path') / 'inner'}"
        command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", base, request.node.nodeid]
        env = os.environ | {OUTER_NAMESPACE: _current(), OUTER_CLUSTER: cluster.socket_dir}
        status = subprocess.run([*unshare, *command], cwd=request.config.rootpath, env=env).returncode
        assert status == 0, "the test failed in its network namespace, or none could be made: see the output"

    return launch


def outer_cluster() -> Cluster | None:
    """Inside a namespace, the Postgres of the pytest that made it."""
    return Cluster(os.environ[OUTER_CLUSTER]) if _inside() else None


def ip(*commands: str, prefix: Sequence[str] = ()) -> None:
    """Configures the namespace's network, which starts with everything down. `prefix` enters another."""
    assert _inside(), "only a test under @in_namespace may change the network"
    env = os.environ | {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
    subprocess.run(
        [*prefix, "ip", "-batch", "-"], input="\n".join(commands) + "\n", text=True, check=True, env=env
    )


def _inside() -> bool:
    return os.environ.get(OUTER_NAMESPACE, _current()) != _current()


def _current() -> str:
    return os.readlink("/proc/self/ns/net")
