"""Backup, restore and the master key."""

import os
import shutil
import stat
import subprocess

import cbor2
import pytest
from aiocoap import CONTENT, FORBIDDEN, GET, oscore

from harness.identity import PskIdentity
from harness.server import BINARY
from harness.waiting import PATIENCE, wait_until
from harness.wire import Key, Param

PATH = "/ace-group/lights"


def keyfold(server, command, *arguments, succeeds=True):
    """Runs a shell command with the server's own --data-dir and --database-url."""
    flags = dict(zip(server.flags[::2], server.flags[1::2], strict=True))
    where = [f"{flag}={flags[flag]}" for flag in ("--data-dir", "--database-url") if flag in flags]
    done = subprocess.run(
        [BINARY, command, *where, *arguments], capture_output=True, text=True, timeout=PATIENCE * 2
    )
    assert (done.returncode == 0) == succeeds, done.stderr
    return done.stderr


def successor(old, new_server, **options):
    """A server with the old one's key, token and addresses, and no data."""
    new = new_server(**options)
    new.data_dir.mkdir()
    shutil.copy(old.data_dir / "master.key", new.data_dir)
    new.flags = [{new.coap: old.coap, new.http: old.http}.get(flag, flag) for flag in new.flags]
    new.api.close()
    new.api = type(old.api)(f"http://{old.http}", old.token)
    return new


class Witness:
    """Remembers all that was ever issued, and insists that none of it is issued again."""

    def __init__(self, fleet):
        self.fleet = fleet
        self.lamp = fleet.raw_device("lamp", "lights")
        self.sensor = fleet.raw_device("sensor", "lights", identity=PskIdentity())
        self.num, self.seen = -1, set()
        for device in (self.lamp, self.sensor):
            device.join("lights")

    def exercise(self, api):
        for _ in range(3):
            key = cbor2.loads(self.sensor.request(GET, PATH).payload)
            assert key[Param.NUM] > self.num
            self.num = key[Param.NUM]
            sender_id = self.lamp.join("lights").sender_id
            issued = {("gid", key[Param.KEY][Key.CONTEXT_ID]), key[Param.KEY][Key.MS], ("id", sender_id)}
            assert not issued & self.seen
            self.seen |= issued
            api.rekey("lights")
        for device in (self.lamp, self.sensor):
            replies = {r.datagram: r.message for r in device.client.history if r.message.opt.oscore}
            numbers = [int.from_bytes(oscore.verify_start(m)[oscore.COSE_PIV]) for m in replies.values()]
            assert numbers == sorted(set(numbers)), "invariant 2"


@pytest.mark.parametrize("options", [{"database": None}, {}], ids=["private", "external"])
def test_every_restore_moves_everything_forward_in_any_order(new_server, new_fleet, tmp_path, options):
    first = server = new_server(**options)
    server.start()
    server.api.create_group("lights")
    witness = Witness(new_fleet(server))
    older, newer = tmp_path / "older.backup", tmp_path / "newer.backup"
    for file in (older, newer):
        keyfold(server, "backup", file)
        witness.exercise(server.api)
    assert stat.S_IMODE(older.stat().st_mode) == 0o600
    assert (first.data_dir / "master.key").read_bytes().strip() not in older.read_bytes()

    for file in (older, newer, older):
        assert server.terminate() == 0
        server = successor(first, new_server, **options)
        assert "Evictions and revocations made after that are not in it" in keyfold(server, "restore", file)
        server.start()
        witness.exercise(server.api)
    assert server.api.get("/status")["rewind"]["state_as_of"]
    assert len(server.api.items("/audit", action="database.rewound")) == 1


def test_observers_get_the_new_key_and_later_changes_are_gone(server, new_server, fleet, lights, tmp_path):
    lamp, stolen, late = (fleet.raw_device(name, lights) for name in ("lamp", "stolen", "late"))
    lamp.join(lights)
    stolen.join(lights)
    observation = lamp.observe(PATH)
    keyfold(server, "backup", tmp_path / "backup")
    server.api.evict(lights, "stolen")
    lamp.notification(observation)
    late.join(lights)
    before = lamp.notification(observation)
    lost_gid = server.api.create_group("lost")["gid"]
    server.terminate()

    restored = successor(server, new_server)
    keyfold(restored, "restore", tmp_path / "backup")
    restored.start()
    after = lamp.notification(observation)
    assert cbor2.loads(after.payload)[Param.NUM] > cbor2.loads(before.payload)[Param.NUM]
    # RFC 7641, section 3.4: the outer Observe value must look newer too.
    *_, earlier, later = {r.datagram: r.message.opt.observe for r in lamp.client.history}.values()
    assert 0 < (later - earlier) % 2**24 < 2**23
    assert set(restored.api.members(lights)) == {"lamp", "stolen"}
    late.connect()
    assert late.request(GET, PATH).code == FORBIDDEN
    assert len(restored.api.create_group("lost")["gid"]) > len(lost_gid)


def test_a_dump_restored_by_hand_is_noticed(server, new_server, fleet, lights):
    witness = Witness(fleet)
    dump = server.database.dump()
    witness.exercise(server.api)
    server.terminate()
    restored = successor(server, new_server)
    subprocess.run(
        ["psql", "-q", restored.database.url], input=dump, text=True, check=True, capture_output=True
    )
    restored.start()
    witness.exercise(restored.api)


def test_a_copy_of_the_data_directory_is_noticed_and_a_restart_is_not(private_server, new_fleet, tmp_path):
    server = private_server
    server.api.create_group("lights")
    witness = Witness(new_fleet(server))
    server.terminate()
    subprocess.run(["cp", "-a", server.data_dir, tmp_path / "copy"], check=True)
    server.start()
    assert server.api.get("/status")["rewind"] is None
    witness.exercise(server.api)
    server.terminate()
    shutil.rmtree(server.data_dir)
    (tmp_path / "copy").rename(server.data_dir)
    server.start()
    witness.exercise(server.api)


def test_an_operator_can_declare_a_rewind_that_left_no_trace(server, lights):
    assert "stop every server" in keyfold(server, "move-forward", succeeds=False)
    server.terminate()
    keyfold(server, "move-forward")
    server.start()
    assert server.api.epoch(lights) >= 2**16


def test_a_bad_restore_says_why_and_can_be_tried_again(server, new_server, lights, tmp_path):
    backup, bad = tmp_path / "backup", tmp_path / "bad"
    keyfold(server, "backup", backup)
    assert "not empty" in keyfold(server, "restore", backup, succeeds=False)
    server.terminate()
    target = successor(server, new_server, database=None)
    for content in (b"", b"junk", backup.read_bytes()[:-200]):
        bad.write_bytes(content)
        assert "not a whole Keyfold backup" in keyfold(target, "restore", bad, succeeds=False)
    key = target.data_dir / "master.key"
    key.write_text("00" * 32)
    assert "not the key that sealed" in keyfold(target, "restore", backup, succeeds=False)
    key.unlink()
    assert "master.key" in keyfold(target, "restore", backup, succeeds=False)
    assert not key.exists()
    shutil.copy(server.data_dir / "master.key", key)
    keyfold(target, "restore", backup)
    target.start()
    assert target.api.get(f"/groups/{lights}")["active"]


def test_a_backup_replaces_an_older_one_and_no_other_file(server, tmp_path):
    for _ in range(2):
        keyfold(server, "backup", tmp_path / "backup")
    key = server.data_dir / "master.key"
    before = key.read_bytes()
    assert "is not a backup" in keyfold(server, "backup", key, succeeds=False)
    assert key.read_bytes() == before


def test_scheduled_backups_keep_the_newest_few(new_server, tmp_path):
    folder = tmp_path / "backups"
    folder.mkdir()
    for name in ("keyfold-20200101T000000Z.backup", "keyfold-20200102T000000Z.backup", "notes.txt"):
        (folder / name).touch()
    server = new_server(flags=["--backup-dir", str(folder), "--backup-keep", "2"])
    server.start()
    wait_until(
        lambda: not (folder / "keyfold-20200101T000000Z.backup").exists(), "the oldest backup has gone"
    )
    kept, made, notes = sorted(folder.iterdir())
    assert (kept.name, notes.name) == ("keyfold-20200102T000000Z.backup", "notes.txt")
    wait_until(lambda: server.api.metric("keyfold_backup_time_seconds") > 1.7e9, "the metric shows it")
    server.terminate()
    keyfold(successor(server, new_server), "restore", made)


def test_rotating_the_master_key_loses_nothing(server, fleet, lights):
    server.api.call(
        "POST",
        "/authorization-servers",
        201,
        json={"name": "as", "issuer": "i", "audience": "a", "key": "11" * 16},
    )
    witness = Witness(fleet)
    key, before = server.data_dir / "master.key", witness.lamp.request(GET, PATH)
    old, identity = key.read_text(), server.api.get("/identity")
    assert "stop every server" in keyfold(server, "rotate-key", succeeds=False)
    server.terminate()
    keyfold(server, "rotate-key")
    new = key.read_text()
    assert [file.read_text() for file in server.data_dir.glob("master.key.until-*")] == [old] != [new]

    # As if it had been killed between its commit and the renaming.
    key.rename(server.data_dir / "master.key.new")
    key.write_text(old)
    assert "rotate-key" in server.refuses_to_start()
    keyfold(server, "rotate-key")
    assert key.read_text() == new

    server.start()
    after = witness.lamp.request(GET, PATH)
    assert cbor2.loads(after.payload)[Param.KEY] == cbor2.loads(before.payload)[Param.KEY]
    assert server.api.get("/identity") == identity
    assert witness.sensor.request(GET, PATH).code == CONTENT


def test_the_master_key_can_be_a_systemd_credential(new_server, tmp_path):
    (tmp_path / "master.key").write_text(os.urandom(32).hex())
    server = new_server(env={"CREDENTIALS_DIRECTORY": str(tmp_path)})
    server.start()
    server.terminate()
    del server.env["CREDENTIALS_DIRECTORY"]
    assert "master.key is missing" in server.refuses_to_start()
    assert not (server.data_dir / "master.key").exists()
    keyfold(server, "rotate-key", "--master-key", tmp_path / "master.key", "--new-key", tmp_path / "next.key")
    server.flags += ["--master-key", str(tmp_path / "next.key")]
    server.start()


def test_a_database_from_a_newer_keyfold_stops_the_start(server):
    server.terminate()
    server.database.sql("INSERT INTO _sqlx_migrations VALUES (9999, 'future', now(), true, '', 0)")
    assert "newer Keyfold" in server.refuses_to_start()


def test_a_private_cluster_of_another_major_version_stops_the_start(new_server):
    server = new_server(database=None)
    (server.data_dir / "postgres").mkdir(parents=True)
    (server.data_dir / "postgres" / "PG_VERSION").write_text("10\n")
    message = server.refuses_to_start()
    assert "install PostgreSQL 10" in message
    assert "keyfold restore" in message
