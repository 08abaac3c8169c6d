"""Invariant 7: secrets are sealed in the database and appear nowhere else."""

import base64
import json
import stat

from harness.identity import PskIdentity


def spellings(secret):
    """Hex, both kinds of base64, and the way Rust prints bytes."""
    encoded = (encode(secret).decode().rstrip("=") for encode in (base64.b64encode, base64.urlsafe_b64encode))
    return [secret.hex(), secret.hex().upper(), str(list(secret))[1:-1], *encoded]


async def test_no_secret_is_in_the_log_the_api_the_metrics_or_a_dump(new_server, new_fleet):
    server = new_server(env={"RUST_LOG": "trace"})
    server.start()
    api, fleet, psk = server.api, new_fleet(server), PskIdentity()
    api.create_group("lights")
    secrets = [server.token.encode(), (server.data_dir / "master.key").read_bytes(), psk.master_secret]
    for device in (fleet.device("lamp", "lights"), fleet.device("switch", "lights", identity=psk)):
        joined = await device.join("lights")
        secrets += [joined.master_secret, device.channel.sender_key, device.channel.recipient_key]
        watching = await device.observe("lights")
        await watching.reaches(api.rekey("lights"))
        secrets.append(joined.master_secret)
    refused = api.http.post("/devices", json={"name": "switch", **psk.enrolment()})
    assert refused.status_code == 409

    paths = ["/identity", "/groups", "/groups/lights", "/groups/lights/members", "/devices/switch", "/audit"]
    places = {
        "API": json.dumps([api.get(path) for path in [*paths, "/devices"]]) + refused.text,
        "metrics": api.anonymous.get("/metrics").text,
        "dump": server.database.dump(),
        "log": server.log,
    }
    assert joined.key.credential.hex() in places["dump"], "the search would find bytes stored in clear"
    needles = [server.token, *(spelling for secret in secrets for spelling in spellings(secret))]
    for place, text in places.items():
        assert [needle for needle in needles if needle in text] == [], place


def test_only_its_owner_can_read_the_master_key(server):
    assert stat.S_IMODE((server.data_dir / "master.key").stat().st_mode) & 0o077 == 0


def test_the_server_refuses_a_database_sealed_under_another_master_key(server, new_server):
    server.api.create_group("lights")
    server.terminate()
    assert "master.key" in new_server(database=server.database).refuses_to_start()
    server.start()
    assert server.api.rekey("lights") == 1
