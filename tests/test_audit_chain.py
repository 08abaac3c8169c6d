"""Tamper evidence: what someone with only the database can do to the audit log is found."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import cbor2
import psycopg
import pytest

from harness.group_key import verify_signature
from harness.waiting import wait_until


def verify(api, checkpoint=None):
    return api.call("POST", "/audit/verify", 200, json={"checkpoint": checkpoint})


def faults(api, checkpoint=None):
    verdict = verify(api, checkpoint)
    assert verdict["intact"] == (not verdict["faults"])
    return [(fault["kind"], fault["position"]) for fault in verdict["faults"]]


def grow(api, records=6):
    """Returns a checkpoint that covers the new records."""
    for _ in range(records):
        api.rekey("lights")
    return api.get("/audit/checkpoint")


def test_a_checkpoint_can_be_checked_without_keyfold(api, lights):
    checkpoint, state = grow(api), api.get("/audit/chain")
    protected, _, payload, signature = cbor2.loads(bytes.fromhex(checkpoint["signed"])).value
    signed = cbor2.dumps(["Signature1", protected, b"keyfold audit checkpoint", payload])
    verify_signature(bytes.fromhex(state["signer"]), signed, signature)
    position, link, _ = cbor2.loads(payload)
    assert (position, link.hex()) == (state["position"], state["link"])
    assert (state["ends_authentic"], state["unlinked_since"]) == (True, None)
    assert verify(api, checkpoint)["records"] == position == len(api.items("/audit"))
    assert "matches the checkpoint" in verify(api, checkpoint)["summary"]

    forged = checkpoint["signed"].replace(link.hex(), "00" * 32)
    assert faults(api, {"signed": forged}) == [("foreign_checkpoint", None)]
    api.call("POST", "/audit/verify", 422, json={"checkpoint": {"signed": "nonsense"}})


def test_a_change_to_any_field_names_the_record(api, server, lights):
    changes = [
        "actor = 'system'",
        "source = NULL",
        "action = 'group.changed'",
        "group_name = NULL, device_name = group_name",
        "detail = '{}'",
        "time = time + interval '1 microsecond'",
        "time = 'infinity'",
        "id = DEFAULT",
    ]
    grow(api, len(changes) + 2)
    assert faults(api) == []
    for position, change in enumerate(changes, start=3):
        server.database.sql(f"UPDATE audit SET {change} WHERE position = {position}")
    assert faults(api) == [("altered", position) for position in range(3, 3 + len(changes))]
    [(first,)] = server.database.sql("SELECT id FROM audit WHERE position = 3")
    assert verify(api)["summary"] == f"Record {first}, at position 3, was altered."


@pytest.mark.parametrize(
    ("tampering", "first"),
    [
        ("DELETE FROM audit WHERE position = 1", ("missing", 1)),
        ("DELETE FROM audit WHERE position IN (3, 4)", ("missing", 3)),
        ("DELETE FROM audit WHERE position > 4", ("truncated", 5)),
        ("UPDATE audit SET position = 7 - position WHERE position IN (3, 4)", ("altered", 3)),
        ("TRUNCATE audit", ("truncated", 1)),
        ("TRUNCATE audit, audit_chain", ("ends_altered", None)),
        (
            """INSERT INTO audit (time, actor, source, action, group_name, detail, tag, position, link)
               SELECT time, actor, source, action, group_name, detail, tag, position, link
               FROM audit WHERE position = 3""",
            ("inserted", 3),
        ),
        (
            """DELETE FROM audit WHERE position <= 3;
               UPDATE audit_chain SET base_position = 3""",
            ("altered", 4),
        ),
    ],
)
def test_tampering_is_found_and_new_records_do_not_hide_it(api, server, lights, tampering, first):
    grow(api)
    # TRUNCATE takes its tables one by one, and could deadlock with the server's look at the chain.
    with server.database.locked() as intruder:
        intruder.execute(tampering)
    assert faults(api)[0] == first
    api.rekey(lights)
    assert faults(api)[0][1] == first[1]


def test_a_copy_of_a_genuine_record_is_found(api, server, lights):
    end = grow(api)["position"]
    fields = "id, time, actor, source, action, group_name, device_name, detail, tag"
    server.database.sql(
        f"INSERT INTO audit ({fields}) OVERRIDING SYSTEM VALUE SELECT {fields} FROM audit WHERE position = 3"
    )
    assert faults(api) == [("inserted", end + 1)]


def test_a_forged_record_is_not_made_genuine_by_being_linked(api, server, lights):
    end = grow(api)["position"]
    server.database.sql("INSERT INTO audit (actor, action, detail) VALUES ('system', 'group.deleted', '{}')")
    assert faults(api) == [("inserted", end + 1)]


def test_a_head_that_was_moved_back_is_never_signed(api, server, lights):
    grow(api)
    server.database.sql(
        """DELETE FROM audit WHERE position > 4;
           UPDATE audit_chain SET head_position = position, head_link = link FROM audit WHERE position = 4"""
    )
    api.rekey(lights)
    assert faults(api) == [("ends_altered", None)]
    api.call("GET", "/audit/checkpoint", 409)


def test_only_a_checkpoint_shows_a_return_to_an_earlier_state(api, server, lights):
    early = grow(api)["position"]
    server.database.sql("CREATE TABLE earlier AS TABLE audit_chain")
    checkpoint = grow(api, 2)
    server.database.sql(
        f"""DELETE FROM audit WHERE position > {early};
            DELETE FROM audit_chain; INSERT INTO audit_chain TABLE earlier"""
    )
    assert faults(api) == []
    assert faults(api, checkpoint) == [("truncated", early + 1)]
    grow(api, 3)
    assert faults(api, checkpoint) == [("diverged", early + 2)]


def test_changes_do_not_wait_for_the_chain(api, server, lights):
    with psycopg.connect(server.database.url) as holder:
        holder.execute("SELECT FROM audit_chain FOR UPDATE")
        assert api.rekey(lights) == 1
        assert api.get("/audit/chain")["unlinked_since"] is not None
    wait_until(lambda: api.get("/audit/chain")["unlinked_since"] is None, "the record is linked")


def test_a_record_that_commits_after_one_with_a_higher_id_is_linked(api, server, lights):
    server.database.sql(
        """CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS
           $$ BEGIN PERFORM pg_advisory_xact_lock(7); RETURN NULL; END $$;
           CREATE TRIGGER stall AFTER INSERT ON audit FOR EACH ROW
           WHEN (NEW.group_name = 'slow') EXECUTE FUNCTION stall()"""
    )
    with ThreadPoolExecutor() as pool, psycopg.connect(server.database.url) as holder:
        holder.execute("SELECT pg_advisory_xact_lock(7)")
        slow = pool.submit(api.create_group, "slow")
        waiting = "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND objid = 7 AND NOT granted"
        wait_until(lambda: server.database.sql(waiting), "the slow change has its record")
        grow(api, 1)
    slow.result()
    assert faults(api) == []
    last, before = server.database.sql("SELECT id, group_name FROM audit ORDER BY position DESC LIMIT 2")
    assert last[1] == "slow"
    assert last[0] < before[0]


def test_two_servers_build_one_chain(api, server, new_server):
    second = new_server(database=server.database)
    second.data_dir.mkdir(mode=0o700)
    shutil.copy(server.data_dir / "master.key", second.data_dir)
    second.start()
    second.api.http.headers["Authorization"] = f"Bearer {server.token}"

    def work(number):
        own = (api, second.api)[number % 2]
        own.create_group(f"room-{number}")
        return own.get("/audit/checkpoint")

    with ThreadPoolExecutor(6) as pool:
        checkpoints = list(pool.map(work, range(24)))
    server.restart()
    assert all(faults(api, checkpoint) == [] for checkpoint in checkpoints[::5])
    assert verify(second.api)["records"] == len(api.items("/audit")) == api.get("/audit/chain")["position"]


def test_retention_says_what_it_removed_and_keeps_the_chain_whole(api, server, lights):
    checkpoint = grow(api)
    server.flags += ["--audit-retention", "2s"]
    server.restart()
    wait_until(lambda: not api.items("/audit", action="group.*"), "the old records are gone")
    removal = api.items("/audit", action="audit.pruned")[0]["detail"]
    assert removal["last_position"] >= checkpoint["position"]
    assert removal["records"] == removal["last_position"] - removal["first_position"] + 1
    assert faults(api, checkpoint) == []


def test_retention_does_not_clear_away_a_fault(api, server, lights):
    grow(api)
    server.database.sql("UPDATE audit SET time = '2001-01-01' WHERE position = 4")
    server.flags += ["--audit-retention", "1s"]
    server.restart()
    wait_until(lambda: "retention stops" in server.log, "retention has met the fault")
    wait_until(lambda: api.get("/audit/chain")["removed_through"] == 3, "the records before it are gone")
    assert faults(api) == [("altered", 4)]
