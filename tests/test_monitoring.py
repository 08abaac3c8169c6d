"""Metrics and JSON logs, and that the alerts and the board in deploy/ fit the server."""

import json
import re

import pytest
import yaml
from aiocoap import POST

from harness.control import join_with, take_key
from harness.hierarchy import Follower
from harness.server import ROOT
from harness.waiting import wait_until

# A word, or the bound of a bucket.
LABEL_VALUE = r"[a-z_]+|[0-9.]+|\+Inf"


def started(new_server, tmp_path, **options):
    # There is no such interface, so no announcement leaves.
    flags = ["--log-format", "json", "--backup-dir", str(tmp_path / "b"), "--multicast-interface", "missing"]
    server = new_server(flags=flags, **options)
    server.start()
    return server


@pytest.fixture
def server(new_server, tmp_path):
    return started(new_server, tmp_path)


def series(server):
    lines = server.api.anonymous.get("/metrics").raise_for_status().text.splitlines()
    return {line.rpartition(" ")[0] for line in lines if not line.startswith("#")}


def queries():
    rules = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())["groups"][0]["rules"]
    panels = json.loads((ROOT / "deploy/grafana/keyfold.json").read_text())["panels"]
    return [item["expr"] for item in (*rules, *(target for panel in panels for target in panel["targets"]))]


def use_everything(server, fleet, group):
    """A counter with labels is exported only once it has counted something."""
    api = server.api
    api.create_group(group, control_group_uri=f"coap://[ff05::fd]/ace-group/{group}", rekey_on_join=False)
    lamp, switch, blind = (fleet.raw_device(f"{group}-{name}", group) for name in ("lamp", "switch", "blind"))
    Follower(lamp, group)
    Follower(blind, group)
    registration = lamp.observe(f"/ace-group/{group}")
    join_with(switch, group)
    api.evict(group, f"{group}-blind")
    lamp.notification(registration)
    take_key(switch)
    stranger = fleet.client()
    stranger.send(group.encode())
    stranger.request(POST, f"/{group}")
    api.http.get(f"/{group}")
    wait_until(lambda: api.items(f"/groups/{group}/epochs")[0]["state"] == "complete", "all have the key")


def test_the_alerts_and_the_board_ask_only_for_what_the_server_exports(new_server, new_fleet, tmp_path):
    # Only the private database has a disk that can be measured.
    server = started(new_server, tmp_path, database=None)
    use_everything(server, new_fleet(server), "hall")
    text = "\n".join(queries())
    named = set(re.findall(r"keyfold_\w+", text))
    assert len(named) > 10
    assert named <= {line.partition("{")[0] for line in series(server)}

    source = "".join(path.read_text() for path in (ROOT / "server/src").rglob("*.rs"))
    for alternatives in re.findall(r'(?:outcome|cause)=~?"(.*?)"', text):
        assert [value for value in alternatives.split("|") if f'"{value}"' not in source] == []


def test_no_name_address_or_path_becomes_a_label(server, fleet):
    use_everything(server, fleet, "attic")
    exported = series(server)
    labels = [label for line in exported for label in re.findall(r'(\w+)="(.*?)"', line)]
    assert {name for name, _ in labels} >= {"outcome", "cause", "le"}
    for name, value in labels:
        assert re.fullmatch(LABEL_VALUE, value), name
        assert "attic" not in value
        assert name == "le" or not value[0].isdigit()
    assert all(line.startswith("keyfold_") for line in exported)


def test_the_metrics_say_when_the_database_is_away(server, cluster):
    api = server.api
    assert api.metric("keyfold_database_up") == 1
    assert api.metric("keyfold_resident_memory_bytes") > 1 << 20
    [(name,)] = server.database.sql("SELECT current_database()")
    with cluster.database() as other:
        other.sql(f'ALTER DATABASE "{name}" ALLOW_CONNECTIONS false')
        other.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s", name)
        wait_until(lambda: api.metric("keyfold_database_up") == 0, "the outage shows")
        other.sql(f'ALTER DATABASE "{name}" ALLOW_CONNECTIONS true')
    wait_until(lambda: api.metric("keyfold_database_up") == 1, "the recovery shows")


def test_a_json_log_has_one_object_on_each_line(new_server, new_fleet):
    server = new_server(flags=["--log-format", "json"], env={"RUST_LOG": "info,keyfold::requests=debug"})
    server.start()
    lamp = new_fleet(server).raw_device("lamp")
    lamp.request(POST, '/a"b\nc')
    assert server.terminate() == 0
    records = [json.loads(line) for line in server.log.splitlines()]
    assert all({"timestamp", "level", "target"} <= set(record) for record in records)
    assert {"ready", "stopping"} <= {record.get("message") for record in records}
    assert "lamp" in {record.get("device") for record in records}


def test_the_cause_of_a_failed_start_is_json_too(server, new_server):
    second = new_server(flags=["--log-format", "json"], database=server.database)
    last = [json.loads(line) for line in second.refuses_to_start().splitlines()][-1]
    assert last["level"] == "ERROR"
    assert "master.key is missing" in last["message"]
