"""Restores at which the witness is forgotten, out of date or on no machine at all."""

from aiocoap import SERVICE_UNAVAILABLE

from harness.clock import HOUR
from harness.joining import JoinRequest
from harness.rewinds import SMALL, copy, findings
from harness.shell import inherit, shell


def empty(server):
    server.database.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")


def test_a_rewind_leaves_other_applications_sequences_alone(server, api, lights, clock):
    server.database.sql("CREATE TABLE orders (id serial, line int GENERATED ALWAYS AS IDENTITY)")
    clock.set(HOUR)
    server.terminate()
    server.database.sql("UPDATE installation SET lineage = ''")
    server.start()
    assert api.get("/status")["rewind"] is not None
    assert server.database.sql("INSERT INTO orders DEFAULT VALUES RETURNING id, line") == [(1, 1)]
    assert server.database.sql("SELECT nextval(pg_get_serial_sequence('groups', 'id'))")[0][0] > 10**9


def test_a_witness_that_was_forgotten_at_the_restore_can_be_brought_back(new_server, new_fleet, tmp_path):
    server = new_server(flags=["--witness-dir", str(tmp_path / "elsewhere")])
    server.start()
    server.api.create_group("small", **SMALL)
    lamp = new_fleet(server).raw_device("lamp", "small")
    lamp.join("small")
    shell(server, "backup", tmp_path / "backup")
    assert lamp.join("small").sender_id == b"\x02"
    server.terminate()
    empty(server)
    right, server.flags = server.flags, [flag.replace("elsewhere", "unmounted") for flag in server.flags]
    shell(server, "restore", tmp_path / "backup")
    server.start()
    assert lamp.submit(JoinRequest("small", lamp.challenge("small"))).code == SERVICE_UNAVAILABLE
    assert server.api.get("/status")["rewind"]["removals_may_be_lost"]

    server.terminate()
    server.flags = right
    server.start()
    assert lamp.join("small").sender_id == b"\x03"
    assert not server.api.get("/status")["rewind"]["removals_may_be_lost"]
    assert findings(server, "removals_may_be_lost") == []


def test_a_witness_that_was_left_behind_repeats_no_sender_id(server, api, fleet, tmp_path):
    api.create_group("small", **SMALL)
    lamp = fleet.raw_device("lamp", "small")
    lamp.join("small")
    shell(server, "backup", tmp_path / "backup")
    server.terminate()
    moved = ["--witness-dir", str(copy(server.data_dir / "witness", tmp_path / "moved"))]
    forgetful = list(server.flags)
    server.flags += moved
    shell(server, "move-forward", "--trust-witness")
    server.start()
    assert [lamp.join("small").sender_id for _ in range(2)] == [b"\x02", b"\x03"]
    server.terminate()
    empty(server)
    server.flags = forgetful
    shell(server, "restore", tmp_path / "backup")
    server.flags += moved
    server.start()
    assert lamp.join("small").sender_id == b"\x04"


def test_each_restore_on_another_machine_has_a_higher_epoch(server, new_server, lights, tmp_path):
    server.terminate()
    server.database.sql("UPDATE sequence_clock SET boot_id = 'another machine'")
    shell(server, "backup", tmp_path / "backup")
    epochs = []
    for _ in range(5):
        restored = inherit(server, new_server())
        shell(restored, "restore", tmp_path / "backup")
        epochs += restored.database.sql("SELECT epoch FROM groups")
    assert epochs == sorted(set(epochs))
