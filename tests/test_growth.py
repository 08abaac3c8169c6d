"""What grows is measured, reported, and bounded."""

from harness.disks import small_disk
from harness.waiting import wait_until


def findings(server, kind):
    return server.api.items("/findings", kind=kind)


def test_the_size_of_the_database_is_a_metric(server):
    wait_until(lambda: server.api.metric("keyfold_database_size_bytes"), "the size is known")
    [(size,)] = server.database.sql("SELECT pg_database_size(current_database())")
    assert 0.8 < server.api.metric("keyfold_database_size_bytes") / size < 1.2
    assert "keyfold_database_free_bytes" not in server.api.anonymous.get("/metrics").text


def test_disks_that_are_nearly_full_are_findings(new_server, tmp_path):
    (tmp_path / "disk").mkdir()
    with small_disk(tmp_path / "disk", 500) as disk:
        server = new_server(flags=["--backup-dir", str(disk)])
        server.start()
        wait_until(lambda: findings(server, "backup_space_low"), "the disk is a finding")
        [finding] = findings(server, "backup_space_low")
        assert finding["severity"] == "warning"
        assert finding["message"] in {f"The disk for backups has {free} MiB free." for free in (499, 500)}
        assert 499 <= server.api.metric("keyfold_backup_free_bytes") / 2**20 <= 500
        server.terminate()


def test_the_private_database_reports_its_disk_and_keeps_its_log_short(private_server):
    server, log = private_server, private_server.data_dir / "postgres.log"
    wait_until(lambda: server.api.metric("keyfold_database_free_bytes") > 0, "the disk is measured")
    with log.open("a") as file:
        file.write("a line\n" * 1_000_000 + "the last\n")
    older = log.with_suffix(".log.1")
    wait_until(lambda: older.exists() and "the last" in older.read_text(), "the log is shortened")
    server.database.sql("DO $$ BEGIN RAISE LOG 'goes on'; END $$")
    assert "goes on" in log.read_text()
    assert log.stat().st_size < 10_000
    assert older.stat().st_size < 4.1 * 2**20


def test_a_device_that_connects_in_a_loop_is_named_and_leaves_no_more_rows(server, fleet):
    def rows():
        tables = server.database.sql(
            "SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename !~ '^audit_'"
        )
        return {name: server.database.sql(f"SELECT count(*) FROM {name}") for (name,) in tables}

    restless, calm = fleet.raw_device("restless"), fleet.raw_device("calm")
    for _ in range(50):
        restless.connect()
    assert not findings(server, "handshakes_repeated")
    restless.connect()
    assert [finding["device"] for finding in findings(server, "handshakes_repeated")] == ["restless"]
    before = rows()
    for _ in range(20):
        restless.connect()
    assert rows() == before

    calm.connect()
    for name, count in [("restless", 50), ("calm", 1)]:
        assert len(server.api.items("/audit", action="channel.opened", device=name)) == count
