"""Postgres goes away, falls silent, or is reached over TLS."""

import contextlib
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import cbor2
import psycopg
import pytest
from aiocoap import CONTENT, GET, SERVICE_UNAVAILABLE

from harness.instances import Cable, Instance
from harness.machines import is_ready, share_secrets
from harness.ports import Port
from harness.server import BINARY
from harness.waiting import PATIENCE, wait_until
from harness.wire import Param

PATH = "/ace-group/lights"
PASSWORD = "p@ss/w%rd &more"


@pytest.fixture
def postgres():
    with contextlib.closing(Instance()) as postgres:
        yield postgres


@pytest.fixture
def cable(cluster):
    with cluster.database() as database, contextlib.closing(Cable(database)) as cable:
        yield cable


def observer(server, new_fleet):
    server.start()
    server.api.create_group("lights")
    lamp = new_fleet(server).raw_device("lamp", "lights")
    lamp.join("lights")
    return lamp, lamp.observe(PATH)


def assert_all_are_told_to_retry(server, lamp):
    with ThreadPoolExecutor() as pool:
        operator = pool.submit(server.api.http.post, "/groups/lights/rekey")
        monitor = pool.submit(is_ready, server.api)
        response = lamp.request(GET, PATH)
    assert (response.code, response.opt.max_age) == (SERVICE_UNAVAILABLE, 2)
    assert (operator.result().status_code, operator.result().headers["retry-after"]) == (503, "2")
    assert not monitor.result()
    assert server.api.anonymous.get("/healthz").status_code == 200


def assert_it_recovers(server, lamp, observation):
    wait_until(lambda: "the database is back" in server.log and is_ready(server.api), "the server is back")
    epoch = server.api.rekey("lights")
    assert cbor2.loads(lamp.notification(observation).payload)[Param.NUM] == epoch
    assert lamp.request(GET, PATH).code == CONTENT
    assert server.api.get("/status")["rewind"] is None


def test_while_postgres_is_down_all_are_told_to_retry(postgres, new_server, new_fleet):
    postgres.start()
    server = new_server(database=postgres.database)
    lamp, observation = observer(server, new_fleet)
    postgres.crash()
    assert_all_are_told_to_retry(server, lamp)
    postgres.start()
    assert_it_recovers(server, lamp, observation)


def test_a_database_that_falls_silent_in_a_transaction_is_given_up(cable, new_server, new_fleet):
    server = new_server(database=cable.entrance)
    lamp, observation = observer(server, new_fleet)
    holds_group = """SELECT 1 FROM pg_locks waiting JOIN pg_locks held USING (pid)
                     WHERE NOT waiting.granted AND held.relation = 'groups'::regclass
                       AND held.mode = 'RowShareLock'"""
    with ThreadPoolExecutor() as operator:
        # Postgres never learns that this connection is dead, and would keep the group locked for it.
        with psycopg.connect(cable.database.url) as gate:
            gate.execute("LOCK epochs")
            rekey = operator.submit(server.api.http.post, "/groups/lights/rekey")
            wait_until(lambda: cable.database.sql(holds_group), "the server has locked the group")
            cable.cut()
        assert_all_are_told_to_retry(server, lamp)
        assert rekey.result().status_code == 503
    cable.mend()
    assert_it_recovers(server, lamp, observation)


def test_a_database_that_falls_silent_again_during_the_recovery_is_given_up_too(cable, new_server, new_fleet):
    server = new_server(database=cable.entrance)
    lamp, observation = observer(server, new_fleet)
    sessions = "FROM pg_stat_activity WHERE datname = current_database() AND application_name ^@ 'keyfold'"
    with psycopg.connect(cable.database.url) as gate:
        gate.execute("LOCK installation")
        cable.database.sql(f"SELECT pg_terminate_backend(pid) {sessions}")
        recovering = f"SELECT 1 {sessions} AND wait_event_type = 'Lock' AND query ~ 'installation FOR UPDATE'"
        wait_until(lambda: cable.database.sql(recovering), "the server looks for a rewind")
        cable.cut()
    cable.mend()
    assert_it_recovers(server, lamp, observation)


def test_a_private_postgres_that_is_killed_comes_back(new_server, new_fleet):
    server = new_server(database=None)
    lamp, observation = observer(server, new_fleet)
    os.kill(server.private_cluster.pid(), signal.SIGKILL)
    assert_it_recovers(server, lamp, observation)


def certificate(directory, name, *extra):
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt"]
    subprocess.run([*command, *files, *extra], cwd=directory, check=True, capture_output=True)


def test_tls_to_postgres_checks_the_certificate_and_carries_a_backup(
    postgres, new_server, new_fleet, tmp_path
):
    certificate(tmp_path, "ours")
    certificate(tmp_path, "theirs")
    leaf = ["-addext", "subjectAltName=DNS:localhost", "-addext", "basicConstraints=CA:FALSE"]
    certificate(tmp_path, "server", "-CA", "ours.crt", "-CAkey", "ours.key", *leaf)
    for name in ("server.crt", "server.key"):
        postgres.write(name, (tmp_path / name).read_bytes())
    postgres.write("pg_hba.conf", b"local all all trust\nhostssl all all 127.0.0.1/32 scram-sha-256\n")
    port = Port()
    postgres.settings |= {"ssl": "on", "listen_addresses": "127.0.0.1", "port": str(port.number)}
    postgres.start()
    port.release()
    # No superuser, as with a managed database.
    postgres.database.sql(f"CREATE ROLE tenant LOGIN PASSWORD '{PASSWORD}'")
    for name in ("keys", "restored"):
        postgres.database.sql(f"CREATE DATABASE {name} OWNER tenant")

    def url(host="localhost", ca="ours", name="keys"):
        tls = f"sslmode=verify-full&sslrootcert={quote(str(tmp_path / ca))}.crt"
        return f"postgresql://tenant:{quote(PASSWORD, safe='')}@{host}:{port.number}/{name}?{tls}"

    def keyfold(command, url):
        arguments = [command, "--data-dir", server.data_dir, "--database-url", url, tmp_path / "backup"]
        return subprocess.run([BINARY, *arguments], capture_output=True, text=True, timeout=PATIENCE)

    server = new_server(database=None)
    for wrong, why in [(url(ca="theirs"), "UnknownIssuer"), (url(host="127.0.0.1"), "not valid for name")]:
        server.env["KEYFOLD_DATABASE_URL"] = wrong
        assert why in server.refuses_to_start()
    server.env["KEYFOLD_DATABASE_URL"] = url()
    observer(server, new_fleet)
    encrypted = (
        "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE datname = 'keys'"
    )
    assert postgres.database.sql(encrypted) == [(True,)]

    assert "UnknownIssuer" in keyfold("backup", url(ca="theirs")).stderr
    for command, name in [("backup", "keys"), ("restore", "restored")]:
        done = keyfold(command, url(name=name))
        assert done.returncode == 0, done.stderr
    restored = new_server(database=None, env={"KEYFOLD_DATABASE_URL": url(name="restored")})
    share_secrets(server, restored)
    restored.start()
    assert list(restored.api.members("lights")) == ["lamp"]
    assert quote(PASSWORD, safe="") not in server.log
    assert PASSWORD not in server.log
