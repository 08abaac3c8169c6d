"""A database that is put back repeats nothing, whether or not that can be noticed (docs/rewinds.md)."""

import contextlib
import datetime
import shutil
import subprocess
import time

import cbor2
import pytest
from aiocoap import CONTENT, GET, POST, UNAUTHORIZED, Message, oscore

from harness.clock import DAY, YEAR
from harness.identity import PskIdentity
from harness.instances import Instance
from harness.namespace import in_namespace
from harness.rewinds import (
    LIGHTS,
    SMALL,
    Building,
    Rows,
    Snapshot,
    copy,
    findings,
    partial_ivs,
    replace_with,
)
from harness.waiting import wait_until
from harness.wire import Key, Param
from released import addresses, devices, releases
from released.data import Recording
from test_backup import keyfold, successor
from test_multicast_rekeying import IPV6, followers, listen, start, uri

COPIERS = {
    "rsync": lambda source, target: ["rsync", "-a", "--delete", f"{source}/", target],
    "cp": lambda source, target: ["cp", "-a", f"{source}/.", target],
}


@pytest.fixture
def building(server, fleet):
    return Building(server, fleet)


@pytest.fixture
def instance():
    with contextlib.closing(Instance()) as instance:
        instance.start()
        yield instance


def rewind(server):
    return server.api.get("/status")["rewind"]


@pytest.mark.parametrize("elsewhere", [False, True], ids=["witness inside", "witness elsewhere"])
@pytest.mark.parametrize("copier", COPIERS)
def test_an_older_copy_over_the_data_directory(new_server, new_fleet, tmp_path, copier, elsewhere):
    server = new_server(database=None, flags=["--witness-dir", str(tmp_path / "disk")] if elsewhere else [])
    server.start()
    fleet = new_fleet(server)
    building = Building(server, fleet)
    fleet.raw_device("stolen", "lights").join("lights")
    server.terminate()
    older = copy(server.data_dir, tmp_path / "older")
    server.start()
    building.exercise()
    building.join_small()
    server.api.evict("lights", "stolen")
    server.terminate()
    if copier == "cp":
        # Postgres would take newer log files and maps, which cp leaves in place, for its own.
        subprocess.run(["rsync", "-r", "--delete", "--existing", "--ignore-existing", f"{older}/postgres/",
                        server.data_dir / "postgres"], check=True)  # fmt: skip

    subprocess.run(COPIERS[copier](older, server.data_dir), check=True)
    server.start()
    building.exercise()
    building.assert_all_went_forward()
    # cp leaves the journal in place, since the older copy has none.
    assert ("stolen" in server.api.members("lights")) == (copier == "rsync" and not elsewhere)
    assert (
        rewind(server)["removals_may_be_lost"] == bool(findings(server, "removals_may_be_lost")) != elsewhere
    )
    assert [f["group"] for f in findings(server, "sender_ids_unknown")] == ([] if elsewhere else ["small"])


@pytest.mark.parametrize("keeps_running", [False, True], ids=["stopped", "running"])
@pytest.mark.parametrize("way", ["cold copy", "base backup"])
def test_an_external_cluster_that_is_put_back(instance, new_server, new_fleet, tmp_path, way, keeps_running):
    server = new_server(database=instance.database)
    server.start()
    building = Building(server, new_fleet(server))
    if way == "cold copy":
        instance.crash()
        older = copy(instance.data, tmp_path / "older")
        instance.start()
        wait_until(lambda: "the database is back" in server.log, "the server is back")
        assert rewind(server) is None
    else:
        with contextlib.closing(Instance(instance)) as standby:
            (standby.data / "standby.signal").unlink()
            older = copy(standby.data, tmp_path / "older")
    building.exercise()
    building.join_small()
    if not keeps_running:
        server.terminate()
    instance.crash()

    replace_with(older, instance.data)
    instance.start()
    if not keeps_running:
        server.start()
    wait_until(lambda: "has gone back in time;" in server.log, "the rewind is noticed")
    building.exercise()
    building.join_small()
    building.assert_all_went_forward()
    assert [sender_id for sender_id, _ in building.small_ids] == [b"\x01", b"\x02", b"\x03"]
    assert not rewind(server)["removals_may_be_lost"]


def test_a_restart_costs_no_rekey_and_two_bytes(server, building):
    epochs = {group["name"]: group["epoch"] for group in server.api.items("/groups")}
    for stop in (server.terminate, server.kill):
        stop()
        subprocess.run(["chmod", "-R", "u+rw", server.data_dir], check=True)
        server.start()
        building.join()
    assert {group["name"]: group["epoch"] for group in server.api.items("/groups")} == epochs
    building.exercise()
    building.assert_all_went_forward()
    assert sorted(set(map(len, building.sender_ids))) == [1, 3]
    assert sorted(set(map(len, building.gids))) == [4, 6]
    assert (rewind(server), server.api.items("/findings", severity="critical")) == (None, [])


# The offset of the clock at each start, from the true time of the snapshot and of the start.
CLOCKS = {
    "right": lambda taken, now: [0, 0, 0],
    "the same at each start": lambda taken, now: [round(taken + 60 - now)] * 3,
    "unset": lambda taken, now: [round(DAY - now)] * 3,
    "ahead, then right": lambda taken, now: [YEAR, 0, 0],
}


@pytest.mark.parametrize("offsets", CLOCKS.values(), ids=CLOCKS)
def test_a_snapshot_that_nothing_can_notice_repeats_nothing(clock, server, building, offsets):
    server.terminate()
    snapshot, taken = Snapshot(server), time.time()
    for life in range(3):
        clock.set(offsets(taken, time.time())[life])
        server.start()
        building.join_small()
        building.exercise()
        assert rewind(server) is None
        server.terminate()
        snapshot.put_back()


def test_a_clock_that_was_years_ahead_stops_no_restore_and_costs_no_fifth_byte(
    clock, server, fleet, building
):
    server.terminate()
    clock.set(30 * YEAR)
    server.start()
    server.terminate()
    rows = Rows(server.database)
    server.start()
    lost_num = server.api.rekey("lights")
    server.terminate()
    clock.set(0)

    rows.put_back()
    server.start()
    assert rewind(server) is not None
    assert building.lamp.join("lights").num > lost_num
    late = fleet.raw_device("late", "lights", identity=PskIdentity())
    late.join("lights")
    assert max(partial_ivs(late)) < 2**32


def test_a_pre_shared_secret_repeats_nothing_in_four_bytes_even_if_its_enrolment_is_lost(
    server, new_server, fleet, lights, tmp_path
):
    keyfold(server, "backup", tmp_path / "backup")
    sensor = fleet.raw_device("sensor", lights, identity=PskIdentity())
    for _ in range(12):
        assert sensor.request(GET, "/.well-known/core").code == CONTENT
    server.kill()
    restored = successor(server, new_server)
    keyfold(restored, "restore", tmp_path / "backup")
    restored.start()
    restored.api.enrol("sensor", **sensor.identity.enrolment())
    assert sensor.request(GET, "/.well-known/core").code == CONTENT
    numbers = partial_ivs(sensor)
    assert numbers == sorted(set(numbers))
    assert numbers[0] > 2**24
    assert numbers[-1] < 2**32


def test_a_secret_that_the_first_release_used_goes_on_above_it(api, server, fleet):
    sensor = fleet.raw_device("sensor", identity=PskIdentity())
    server.database.sql("UPDATE channels SET next_sequence = %s", 2**33)
    api.delete_device("sensor")
    api.enrol("sensor", **sensor.identity.enrolment())
    assert sensor.request(GET, "/.well-known/core").code == CONTENT
    assert min(partial_ivs(sensor)) >= 2**33


def test_a_backup_of_the_first_release_goes_on_above_all_that_it_can_have_used(new_server, new_fleet):
    recording = Recording(releases()[0])
    with addresses.reserved():
        server = new_server()
        recording.become(server)
        assert "removals may be lost" in keyfold(server, "restore", recording.backup)
        seconds = time.time() - datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC).timestamp()
        observer = devices.wake_raw(recording.devices["observer"], new_fleet(server).client())
        server.start()
        assert observer.request(GET, f"{LIGHTS}/num").code == CONTENT
        assert min(partial_ivs(observer)) > 512 * seconds


def test_a_long_step_at_a_start_does_not_show_in_observe_values(clock, server, building):
    observation = building.lamp.observe(LIGHTS)
    server.terminate()
    clock.step(10 * DAY)
    server.start()
    server.api.rekey("lights")
    building.lamp.notification(observation)
    *_, earlier, later = {r.datagram: r.message.opt.observe for r in building.lamp.client.history}.values()
    *_, before, after = partial_ivs(building.lamp)
    assert 0 < (later - earlier) % 2**24 < 2**16 < 2**23 < after - before


def test_a_renewal_never_gives_one_of_255_sender_ids_under_a_key_from_before_the_start(server, building):
    def renew():
        return cbor2.loads(building.lamp.request(POST, "/ace-group/small/nodes/lamp").payload)

    assert renew() == {Param.GROUP_SENDER_ID: b"\x02"}
    epoch = server.api.epoch("small")
    server.restart()
    rekeyed = renew()
    assert (rekeyed[Param.NUM], rekeyed[Param.STALE_NODE_IDS]) == (epoch + 1, [b"\x01"])
    assert Key.SENDER_ID not in rekeyed[Param.KEY]
    wait_until(lambda: not server.api.members("small")["lamp"]["behind"], "the answer is noted")
    assert renew() == {Param.GROUP_SENDER_ID: b"\x03"}
    assert server.api.epoch("small") == epoch + 1


@pytest.mark.parametrize("is_noticed", [True, False])
def test_a_device_whose_channel_is_lost_is_told_to_connect_again(server, fleet, lights, is_noticed):
    lamp, others = fleet.raw_device("lamp", lights), [fleet.raw_device(f"fan{n}") for n in range(3)]
    server.terminate()
    older = Rows(server.database) if is_noticed else Snapshot(server)
    server.start()
    lamp.join(lights)
    server.terminate()
    older.put_back()
    server.start()
    for other in others:
        other.connect()
    refusal = lamp.send(lamp.protect(GET, LIGHTS))
    assert (refusal.code, refusal.opt.oscore) == (UNAUTHORIZED, None)


@in_namespace
def test_the_manager_repeats_no_partial_iv_in_a_group_after_a_snapshot(new_server, new_fleet):
    server, api = start(new_server)
    api.create_group("lights", control_group_uri=uri(IPV6))
    with listen(IPV6) as listener:
        followers(new_fleet(server), listener, 1)
        server.terminate()
        snapshot, nonces = Snapshot(server), []
        for _ in range(2):
            server.start()
            api.rekey("lights")
            header = oscore.verify_start(Message.decode(listener.receive()))
            nonces.append((header[oscore.COSE_KID_CONTEXT], header[oscore.COSE_PIV]))
            server.terminate()
            snapshot.put_back()
    (first_gid, first_piv), (second_gid, second_piv) = nonces
    assert first_gid == second_gid
    assert first_piv < second_piv


UNAVAILABLE = {
    "is missing": "ALTER FUNCTION pg_current_wal_lsn() RENAME TO gone",
    "fails": """ALTER FUNCTION pg_current_wal_lsn() RENAME TO gone;
                CREATE FUNCTION pg_catalog.pg_current_wal_lsn() RETURNS pg_lsn LANGUAGE plpgsql
                AS 'BEGIN RAISE feature_not_supported; END'""",
}


@pytest.mark.parametrize("statement", UNAVAILABLE.values(), ids=UNAVAILABLE)
def test_a_postgres_that_cannot_tell_its_position_in_the_log(new_server, new_fleet, statement):
    server = new_server()
    server.database.sql(statement)
    server.start()
    building = Building(server, new_fleet(server))
    server.terminate()
    rows = Rows(server.database)
    server.start()
    building.exercise()
    assert rewind(server) is None
    server.terminate()
    rows.put_back()
    server.start()
    building.exercise()
    building.assert_all_went_forward()


def test_losing_that_function_is_no_rewind(server):
    server.terminate()
    server.database.sql(UNAVAILABLE["is missing"])
    server.start()
    assert rewind(server) is None


def test_a_group_with_255_sender_ids_goes_on_after_an_upgrade_of_postgres(
    private_server, new_fleet, tmp_path
):
    server = private_server
    building = Building(server, new_fleet(server))
    server.terminate()
    keyfold(server, "backup", tmp_path / "backup")
    (server.data_dir / "postgres").rename(server.data_dir / "postgres.old")
    assert "No removal is lost" in keyfold(server, "restore", tmp_path / "backup")
    server.start()
    building.join_small()
    assert building.small_ids[-1][0] == b"\x02"
    kinds = {finding["kind"] for finding in server.api.items("/findings")}
    assert kinds <= {"member_behind"}


def test_a_group_with_255_sender_ids_stops_until_its_witness_is_back(
    server, new_server, fleet, building, tmp_path
):
    keyfold(server, "backup", tmp_path / "backup")
    building.join_small()
    server.kill()
    restored = successor(server, new_server)
    keyfold(restored, "restore", tmp_path / "backup")
    restored.start()
    with pytest.raises(AssertionError, match=r"5\.03"):
        building.join_small()
    (finding,) = findings(restored, "sender_ids_unknown")
    assert (finding["group"], finding["severity"], findings(restored, "sender_ids_low")) == (
        "small",
        "critical",
        [],
    )
    restored.terminate()

    # Vouching for a witness that never knew the group is not enough.
    keyfold(restored, "move-forward", "--trust-witness")
    assert restored.database.sql("SELECT count(*) FROM stopped_groups") == [(1,)]
    shutil.rmtree(restored.data_dir / "witness")
    copy(server.data_dir / "witness", restored.data_dir / "witness")
    keyfold(restored, "move-forward", "--trust-witness")
    restored.start()
    building.join_small()
    assert building.small_ids[-1][0] == b"\x03"
    assert findings(restored, "sender_ids_unknown") == []


def test_a_group_with_the_name_of_an_earlier_one_has_its_own_count(server, fleet, building):
    building.join_small()
    server.api.call("DELETE", "/groups/small", 204)
    server.api.create_group("small", **SMALL)
    server.api.grant("small", "lamp")
    server.terminate()
    rows = Rows(server.database)
    server.start()
    building.join_small()
    server.kill()
    rows.put_back()
    server.start()
    building.join_small()
    assert [sender_id[0] for sender_id, _ in building.small_ids] == [1, 2, 1, 2]
