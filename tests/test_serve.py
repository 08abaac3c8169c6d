"""Starting, configuring and stopping `keyfold serve`."""

import json
import socket

from aiocoap import RST

from harness.waiting import wait_until


def settings(server):
    """Takes the server's flags away, and returns them by their names in the TOML file."""
    flags, server.flags = server.flags, []
    return {flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}


def write_config(path, values):
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items()))
    return ["--config", str(path)]


def assert_serves(server, fleet):
    assert fleet.client().ping().mtype == RST
    assert (server.data_dir / "master.key").exists()
    assert not server.private_cluster.directory.exists()


def test_every_flag_is_an_environment_variable(new_server, new_fleet):
    server = new_server()
    server.env |= {f"KEYFOLD_{key.upper()}": value for key, value in settings(server).items()}
    server.start()
    assert_serves(server, new_fleet(server))


def test_every_flag_is_a_key_in_the_config_file(new_server, new_fleet, tmp_path):
    server = new_server()
    server.flags = write_config(tmp_path / "keyfold.toml", settings(server))
    server.start()
    assert_serves(server, new_fleet(server))


def test_a_flag_beats_the_environment_which_beats_the_file(new_server, new_fleet, tmp_path):
    server = new_server()
    values = settings(server)
    elsewhere = "127.0.0.1:0"
    server.flags = write_config(tmp_path / "keyfold.toml", values | {"coap": elsewhere, "http": elsewhere})
    server.env |= {"KEYFOLD_COAP": server.coap, "KEYFOLD_HTTP": elsewhere}
    server.flags += ["--http", server.http]
    server.start()
    assert_serves(server, new_fleet(server))


def test_a_misspelt_key_in_the_config_file_is_named(new_server, tmp_path):
    server = new_server()
    server.flags += write_config(tmp_path / "keyfold.toml", {"data_directory": "data"})
    assert "data_directory" in server.refuses_to_start()


def test_a_short_bootstrap_token_is_refused(new_server):
    said = new_server(env={"KEYFOLD_BOOTSTRAP_TOKEN": "hunter2"}).refuses_to_start()
    assert "KEYFOLD_BOOTSTRAP_TOKEN" in said
    assert "hunter2" not in said


def test_the_bootstrap_token_counts_only_at_the_first_start(server):
    server.env["KEYFOLD_BOOTSTRAP_TOKEN"] = later = "b" * 40
    server.restart()
    assert server.api.items("/groups") == []
    assert server.api.http.get("/groups", headers={"Authorization": f"Bearer {later}"}).status_code == 401


def test_a_port_in_use_is_named_and_no_postgres_is_left_behind(new_server):
    server = new_server(database=None)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as squatter:
        squatter.bind(("127.0.0.1", server.port))
        assert server.coap in server.refuses_to_start()
    assert server.private_cluster.pid() is None


def test_sigterm_stops_the_private_cluster_even_one_adopted_after_a_crash(private_server):
    server = private_server
    server.api.create_group("lights")
    server.restart()
    assert server.terminate() == 0
    assert not (server.private_cluster.directory / "postmaster.pid").exists()
    server.start()
    assert server.api.epoch("lights") == 0


def test_the_private_cluster_is_durable_and_off_the_network(private_server):
    server = private_server
    for setting, value in {"fsync": "on", "synchronous_commit": "on", "listen_addresses": ""}.items():
        assert server.database.sql("SELECT current_setting(%s)", setting) == [(value,)]
    server.api.create_group("lights")
    epoch = server.api.rekey("lights")
    server.kill()
    server.private_cluster.kill()
    server.start()
    assert server.api.epoch("lights") == epoch


def test_the_server_outlives_its_database_connections(server, api, lights):
    server.database.sql(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
        " WHERE datname = current_database() AND pid <> pg_backend_pid()"
    )
    # A request may succeed earlier, on a connection that the recovery then ends.
    wait_until(lambda: "the database is back" in server.log, "the server has recovered")
    wait_until(lambda: api.http.get(f"/groups/{lights}").is_success, "the server has connected again")
    assert api.rekey(lights) == 1
