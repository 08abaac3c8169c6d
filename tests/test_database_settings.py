"""Whatever an administrator has set, Keyfold works, or refuses at the start and names the setting."""

import contextlib
import secrets
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from harness.disks import fill, small_disk
from harness.instances import Instance
from harness.machines import is_ready
from harness.pooler import pgbouncer
from harness.postgres import Database
from harness.shell import archive, inherit, load, server_at, shell
from harness.waiting import wait_until

SESSIONS = "FROM pg_stat_activity WHERE datname = current_database() AND application_name ^@ 'keyfold'"


@pytest.fixture
def postgres():
    with contextlib.closing(Instance()) as postgres:
        postgres.start()
        yield postgres


@pytest.fixture
def database(cluster):
    with cluster.database() as database:
        yield database


def tenant(database, options=""):
    """A role that is no superuser and owns the database, and the URL for it."""
    role = f"tenant_{secrets.token_hex(4)}"
    database.sql(f"CREATE ROLE {role} LOGIN {options}")
    database.sql(f"ALTER DATABASE {database.name} OWNER TO {role}")
    return role, f"{database.url}&user={role}"


def reload(postgres, name, value):
    postgres.database.sql(f"ALTER SYSTEM SET {name} = '{value}'")
    postgres.database.sql("SELECT pg_reload_conf()")
    wait_until(lambda: postgres.database.sql(f"SHOW {name}") == [(value,)], "Postgres has read its settings")


def with_member(server, new_fleet):
    server.start()
    server.api.create_group("lights")
    new_fleet(server).raw_device("lamp", "lights").join("lights")
    return server


def work_under_load(server, new_fleet, database):
    """More requests at once than there are connections, all on one group, and none may fail."""
    server.api.create_group("busy")
    fleet = new_fleet(server)
    devices = [fleet.raw_device(f"device{number}", "busy") for number in range(16)]
    with ThreadPoolExecutor(32) as pool:
        with psycopg.connect(database.url) as gate:
            gate.execute("SELECT FROM groups FOR UPDATE")
            work = [pool.submit(server.api.rekey, "busy") for _ in range(16)]
            work += [pool.submit(device.join, "busy") for device in devices]
            waiting = f"SELECT count(*) >= 2 {SESSIONS} AND wait_event_type = 'Lock'"
            wait_until(lambda: database.sql(waiting) == [(True,)], "changes wait for each other")
        results = [done.result() for done in work]
    assert len(set(results[:16])) == 16
    assert len(server.api.members("busy")) == 16
    assert "cannot serve" not in server.log


@pytest.mark.parametrize("isolation", ["repeatable read", "serializable"])
def test_changes_do_not_fail_under_a_stricter_isolation(database, new_server, new_fleet, isolation):
    database.sql(f"ALTER DATABASE {database.name} SET default_transaction_isolation = '{isolation}'")
    server = new_server(database=database)
    server.start()
    work_under_load(server, new_fleet, database)


def test_timeouts_and_formats_make_no_difference(database, new_server, new_fleet):
    hostile = {
        "statement_timeout": "200ms",
        "lock_timeout": "1ms",
        "idle_in_transaction_session_timeout": "1ms",
        "idle_session_timeout": "300ms",
        "DateStyle": "SQL, DMY",
        "IntervalStyle": "sql_standard",
        "TimeZone": "Asia/Kathmandu",
        "bytea_output": "escape",
        "client_encoding": "LATIN1",
        "standard_conforming_strings": "off",
        "array_nulls": "off",
        "transform_null_equals": "on",
        "quote_all_identifiers": "on",
        "exit_on_error": "on",
        "default_transaction_deferrable": "on",
    }
    role, url = tenant(database)
    for name, value in hostile.items():
        database.sql(f"ALTER ROLE {role} SET {name} = '{value}'")
    server = server_at(new_server, url)
    server.start()
    work_under_load(server, new_fleet, database)
    assert server.api.create_group("lodz", title="Łódź")["title"] == "Łódź"
    with ThreadPoolExecutor() as pool:
        with psycopg.connect(database.url) as gate:
            gate.execute("SELECT FROM groups FOR UPDATE")
            rekey = pool.submit(server.api.rekey, "busy")
            slow = f"SELECT 1 {SESSIONS} AND wait_event_type = 'Lock' AND now() - query_start > '0.5 s'"
            wait_until(lambda: database.sql(slow), "a change has outlasted every timeout")
        rekey.result()
    assert server.api.call("POST", "/audit/verify", 200, json={})["intact"]
    assert "lost the database" not in server.log


def test_commits_stay_durable_after_a_reload(postgres, new_server):
    server = new_server(database=postgres.database)
    server.start()
    server.api.create_group("lights")
    postgres.database.sql("""
        CREATE TABLE seen (value text);
        CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN INSERT INTO seen VALUES (current_setting('synchronous_commit')); RETURN NULL; END $$;
        CREATE TRIGGER see AFTER INSERT ON epochs EXECUTE FUNCTION see()""")

    def in_force():
        server.api.rekey("lights")
        return {value for (value,) in postgres.database.sql("DELETE FROM seen RETURNING value")}

    assert in_force() == {"on"}
    reload(postgres, "synchronous_commit", "off")
    assert [in_force() for _ in range(20)] == [{"on"}] * 20

    def follows():
        # Only a connection that has rested looks at the administrator's value again.
        time.sleep(0.3)
        return in_force() == {"remote_apply"}

    reload(postgres, "synchronous_commit", "remote_apply")
    wait_until(follows, "a stronger setting is followed")
    assert "Postgres has fsync off" in server.log


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("ALTER ROLE {role} SET default_transaction_read_only = on", "default_transaction_read_only"),
        ("ALTER ROLE {role} SET session_replication_role = replica", "session_replication_role"),
        ("ALTER ROLE {role} SET search_path = nowhere", "search_path"),
        ("REVOKE CREATE ON SCHEMA public FROM pg_database_owner, public", "may not create tables"),
        ("ALTER ROLE {role} CONNECTION LIMIT 7", "the role's CONNECTION LIMIT"),
        ("ALTER DATABASE {name} CONNECTION LIMIT 7", "the database's CONNECTION LIMIT"),
    ],
)
def test_what_cannot_work_is_refused_by_name_before_any_write(database, new_server, change, named):
    role, url = tenant(database)
    database.sql(change.format(role=role, name=database.name))
    assert named in server_at(new_server, url).refuses_to_start()
    assert not database.sql("SELECT 1 FROM pg_stat_user_tables")


def test_an_encoding_must_hold_every_name(postgres, new_server, tmp_path):
    def encoded(encoding):
        postgres.database.sql(f"CREATE DATABASE {encoding} ENCODING '{encoding}' TEMPLATE template0")
        return Database(str(postgres.directory), encoding)

    latin1 = encoded("latin1")
    assert "encoding is LATIN1" in new_server(database=latin1).refuses_to_start()
    server = new_server(database=encoded("sql_ascii"))
    server.start()
    assert server.api.create_group("lodz", title="Łódź")["title"] == "Łódź"
    shell(server, "backup", tmp_path / "backup")
    target = inherit(server, new_server(database=latin1))
    assert "encoding is LATIN1" in shell(target, "restore", tmp_path / "backup", succeeds=False)


def test_an_installation_that_is_in_latin1_already_goes_on_and_can_move(postgres, new_server, tmp_path):
    first = new_server()
    first.start()
    first.api.create_group("koeln", title="Köln")
    first.terminate()
    postgres.database.sql("CREATE DATABASE old ENCODING 'LATIN1' TEMPLATE template0")
    latin1 = Database(str(postgres.directory), "old")
    load(latin1, first.database.dump())

    server = inherit(first, new_server(database=latin1))
    server.start()
    assert "encoding is LATIN1" in server.log
    refusal = server.api.call("POST", "/groups", 422, json={"name": "lodz", "title": "Łódź"})
    assert "encoding" in refusal["detail"]
    shell(server, "backup", tmp_path / "ours")
    archive(latin1, tmp_path / "archive")
    for file in ("ours", "archive"):
        moved = inherit(first, new_server())
        shell(moved, "restore", tmp_path / file)
        moved.start()
        assert moved.api.get("/groups/koeln")["title"] == "Köln"


def test_a_schema_that_is_put_in_front_does_not_hide_the_installation(server, lights):
    server.database.sql("CREATE SCHEMA keyfold")
    server.restart()
    assert server.api.get(f"/groups/{lights}")["active"]
    assert not server.database.sql("SELECT 1 FROM pg_tables WHERE schemaname = 'keyfold'")

    server.terminate()
    server.database.sql(f"ALTER DATABASE {server.database.name} SET search_path = keyfold")
    assert "search_path" in server.refuses_to_start()


def test_a_policy_cannot_hide_rows(database, new_server, new_fleet, tmp_path):
    _, url = tenant(database)
    server = server_at(new_server, url)
    server.start()
    new_fleet(server).raw_device("lamp")
    database.sql("ALTER TABLE devices ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY")
    server.api.call("GET", "/devices", 503)
    assert "row-level security" in shell(server, "backup", tmp_path / "backup", succeeds=False)
    assert not (tmp_path / "backup").exists()


@pytest.mark.parametrize(("limit", "flags"), [(15, []), (8, []), (-1, ["--database-connections", "8"])])
def test_the_pools_fit_what_is_allowed(database, new_server, new_fleet, limit, flags):
    _, url = tenant(database, f"CONNECTION LIMIT {limit}")
    server = server_at(new_server, url, flags=flags)
    server.start()
    work_under_load(server, new_fleet, database)
    [(count,)] = database.sql(f"SELECT count(*) {SESSIONS}")
    assert count <= max(limit, 8)
    assert ("keeping within the role's CONNECTION LIMIT" in server.log) == (limit > 0)


@pytest.mark.parametrize("settings", [{}, {"default_pool_size": 10}], ids=["default", "small"])
def test_pgbouncer_works_in_session_mode(database, new_server, new_fleet, tmp_path, settings):
    with pgbouncer(database, **settings) as pooled:
        server = new_server(database=pooled)
        server.start()
        assert "keeping within the pooler's pool_size" in server.log
        work_under_load(server, new_fleet, database)
        shell(server, "backup", tmp_path / "backup")
        assert "can be restored" in shell(server, "restore", "--check", tmp_path / "backup")
        server.terminate()


@pytest.mark.parametrize("mode", ["transaction", "statement"])
@pytest.mark.parametrize("round_robin", [0, 1])
def test_pgbouncer_is_refused_in_any_other_mode(database, new_server, mode, round_robin):
    with pgbouncer(database, pool_mode=mode, server_round_robin=round_robin, min_pool_size=4) as pooled:
        others = "SELECT count(*) > 4 FROM pg_stat_activity WHERE datname = current_database()"
        with psycopg.connect(pooled.url):
            wait_until(lambda: database.sql(others) == [(True,)], "the pool has several sessions")
        server = new_server(database=pooled)
        assert "pool_mode = session" in server.refuses_to_start()
        assert "pool_mode = session" in shell(server, "move-forward", succeeds=False)
    assert not database.sql("SELECT 1 FROM pg_stat_user_tables")


def wait_until_unready(server, cause):
    def says_why():
        response = server.api.anonymous.get("/readyz")
        return response.status_code == 503 and cause in response.json()["detail"]

    wait_until(says_why, f"/readyz names the cause: {cause}")
    assert server.api.metric("keyfold_database_writable") == 0


def wait_until_it_evicts(server):
    wait_until(lambda: is_ready(server.api), "the server is ready again")
    path = "/groups/lights/members/lamp"
    wait_until(lambda: server.api.http.delete(path).status_code in (204, 404), "the eviction holds")
    assert not server.api.members("lights")
    assert server.api.metric("keyfold_database_writable") == 1


def test_a_read_only_database_is_not_ready_and_can_be_backed_up(postgres, new_server, new_fleet, tmp_path):
    server = with_member(new_server(database=postgres.database), new_fleet)
    reload(postgres, "default_transaction_read_only", "on")
    wait_until_unready(server, "read-only")
    server.api.call("DELETE", "/groups/lights/members/lamp", 503)
    assert "no record of this backup" in shell(server, "backup", tmp_path / "backup")
    reload(postgres, "default_transaction_read_only", "off")
    wait_until_it_evicts(server)


def test_a_missing_standby_is_named_and_nothing_hangs(postgres, new_server, new_fleet):
    server = with_member(new_server(database=postgres.database), new_fleet)
    second = inherit(server, new_server(database=postgres.database))
    reload(postgres, "synchronous_standby_names", "gone")
    waiting = "SELECT DISTINCT application_name FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
    wait_until(lambda: postgres.database.sql(waiting), "commits wait")
    server.api.call("DELETE", "/groups/lights/members/lamp", 503)
    wait_until_unready(server, "synchronous_standby_names")
    assert "synchronous_standby_names" in server.api.call("POST", "/groups/lights/rekey", 503)["detail"]

    assert "synchronous_standby_names" in second.refuses_to_start()
    wait_until(lambda: len(postgres.database.sql(waiting)) == 1, "the refused start has left no session")
    reload(postgres, "synchronous_standby_names", "")
    wait_until_it_evicts(server)


def test_a_full_disk_is_not_ready(postgres, new_server, new_fleet):
    with small_disk(postgres.directory, 32) as disk:
        postgres.database.sql(f"CREATE TABLESPACE small LOCATION '{disk}'")
        postgres.database.sql("CREATE DATABASE keys TABLESPACE small")
        server = with_member(new_server(database=Database(str(postgres.directory), "keys")), new_fleet)
        filler = disk / "filler"
        wait_until(lambda: fill(filler) or not is_ready(server.api), "the disk stays full")
        wait_until_unready(server, "disk is full")
        filler.unlink()
        wait_until_it_evicts(server)
        server.terminate()
        postgres.crash()
