"""`keyfold bench`, at sizes too small to mean anything. No time is asserted."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from harness.cli import environment
from harness.server import BINARY

TINY = ["--devices", "20", "--groups", "2", "--rounds", "2"]


def bench(directory, *arguments, status=0, **variables):
    command = [BINARY, "bench", "--scratch-dir", directory, *TINY, *arguments]
    done = subprocess.run(command, env=environment(**variables), capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert list(directory.iterdir()) == [], "the scratch data is removed"
    return done


def figures(done):
    return {line["figure"]: line for line in map(json.loads, done.stdout.splitlines())}


@pytest.mark.parametrize(
    ("scenario", "figure"),
    [
        ("engine", "pairwise message, protect and verify"),
        ("power-cut", "after the cut: all hold the current key"),
        ("storm", "meanwhile a rekey of 100 others, slowest"),
        ("crowd", "epochs"),
        ("eviction", "until the last member has the key, 99th percentile"),
        ("large-eviction", "until the last member has the key, median"),
        ("multicast", "datagrams that the server sends unasked"),
        ("import", "diagnostic notation, 1 new groups"),
    ],
)
def test_a_scenario_runs_on_an_empty_database(cluster, tmp_path, scenario, figure):
    with cluster.database() as database:
        found = figures(bench(tmp_path, "--json", "--database-url", database.url, scenario))
    assert found[figure]["value"] > 0
    assert scenario == "engine" or all(line["target"] is None for line in found.values())


def test_scenarios_run_on_a_private_database_whatever_the_environment_names(tmp_path):
    done = bench(tmp_path, "join", "scale", KEYFOLD_DATABASE_URL="not a URL")
    for words in ["join: 20 devices, 2 groups", "Postgres CPU for a join", "ready after a restart"]:
        assert words in done.stdout


def test_a_join_takes_three_round_trips_or_two_and_a_rekey_one(cluster, tmp_path):
    with cluster.database() as database:
        found = figures(bench(tmp_path, "--json", "--database-url", database.url, "air"))
    steps = ["join with a proof", "join with the EDHOC key", "rekey"]
    assert [found[f"{step}: round trips"]["value"] for step in steps] == [3, 2, 1]


def test_a_database_in_use_is_refused(server, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    done = bench(scratch, "--database-url", server.database.url, "join", status=1)
    assert "needs an empty one" in done.stderr
    assert server.api.items("/devices") == []


def test_aiocoap_is_timed_on_the_same_messages():
    script = Path(__file__).parent.parent / "scripts/bench-aiocoap.py"
    output = subprocess.check_output([sys.executable, script], text=True)
    assert [line.split()[0] for line in output.splitlines()] == ["group", "pairwise"]
