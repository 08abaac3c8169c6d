"""Who held which key."""

from aiocoap import GET

from harness.waiting import wait_until


def holders(api, **query):
    return {row["device"]: row["receipt"] for row in api.items("/groups/lights/key-holders", **query)}


def now(server):
    return server.database.sql("SELECT now()")[0][0].isoformat()


async def test_entitlement_is_told_apart_from_receipt(api, server, fleet, lights):
    lamp, switch, sensor = devices = [fleet.raw_device(name, lights) for name in ("lamp", "switch", "sensor")]
    lamp.join(lights)
    switch.join(lights)
    second = now(server)
    sensor.join(lights)
    third = now(server)
    watching = lamp.observe("/ace-group/lights")
    api.evict(lights, "sensor")
    lamp.notification(watching)

    wait_until(lambda: holders(api) == {"lamp": "acknowledged", "switch": "unconfirmed"}, "the ACK is saved")
    assert holders(api, at=second) == {"lamp": "superseded", "switch": "handed_over"}
    assert list(holders(api, at=third, limit=1)) == [device.name for device in reversed(devices)]
    key = api.get("/groups/lights/key-holders", at=third)["key"]
    current = api.get("/groups/lights/key-holders")["key"]
    assert (key["epoch"], key["until"], current["until"]) == (3, current["from"], None)

    def keys():
        return [(row["epoch"], row["received"]) for row in api.items("/devices/switch/keys", limit=2)]

    assert keys() == [(4, False), (3, False), (2, True)]
    switch.request(GET, "/ace-group/lights")
    wait_until(lambda: keys()[0] == (4, True), "the fetch is saved")


async def test_history_outlives_groups_and_devices_whose_names_are_used_again(api, server, fleet, lights):
    old = fleet.raw_device("lamp", lights).join(lights)
    then = now(server)
    api.call("DELETE", "/groups/lights", 204)
    api.delete_device("lamp")
    between = now(server)
    api.create_group(lights)
    new = fleet.raw_device("lamp", lights).join(lights)

    latest, first = api.items("/devices/lamp/keys")
    assert (first["gid"], first["sender_ids"]) == (old.gid.hex(), [old.sender_id.hex()])
    assert (first["group_deleted"], first["device_deleted"]) == (True, True)
    assert (latest["gid"], latest["left_at"], latest["device_deleted"]) == (new.gid.hex(), None, False)
    assert api.items("/groups/lights/key-holders", at=then) == [first]
    assert api.items("/groups/lights/key-holders") == [latest]
    for time in (between, "2001-01-01"):
        api.call("GET", "/groups/lights/key-holders", 404, params={"at": time})
    api.call("GET", "/devices/nobody/keys", 404)


async def test_joins_and_rekeys_are_counted_in_buckets(api, server, fleet, lights):
    api.create_group("blinds")
    api.rekey("blinds")
    fleet.raw_device("lamp", lights).join(lights)
    server.database.sql("UPDATE members SET joined_at = joined_at - interval '2 days'")

    buckets = api.get("/activity", step=86400, buckets=5)["buckets"]
    assert len(buckets) == 5
    assert [bucket["joins"] for bucket in buckets if bucket["joins"] and not bucket["rekeys"]] == [1]
    assert sum(bucket["rekeys"] for bucket in buckets) == 2
    assert sum(bucket["rekeys"] for bucket in api.get("/activity", group="blinds")["buckets"]) == 1
    api.call("GET", "/activity", 400, params={"step": 0})
