"""Following a rekey to its end, rekeys that no one asks for, and evicting many at once."""

import shutil
from datetime import datetime, timedelta
from itertools import pairwise

from aiocoap import GET

from harness.waiting import wait_until


def starts(api, group):
    """Each epoch's cause and time, oldest first."""
    epochs = reversed(api.items(f"/groups/{group}/epochs"))
    return [(epoch["cause"], datetime.fromisoformat(epoch["created_at"])) for epoch in epochs]


def test_an_epoch_shows_its_stragglers_until_the_last_has_the_key(api, fleet):
    api.create_group("lights", rekey_on_join=False)
    lamp, sleeper = fleet.raw_device("lamp", "lights"), fleet.raw_device("sleeper", "lights")
    lamp.join("lights")
    sleeper.join("lights")
    registration = lamp.observe("/ace-group/lights")
    for _ in range(2):
        api.rekey("lights")
        lamp.notification(registration)

    wait_until(lambda: [(r["epoch"], r["behind"]) for r in api.items("/rekeys")] == [(2, 1)], "one is behind")
    wait_until(lambda: api.metric("keyfold_members_behind") == 1, "the gauge shows it")
    epoch = api.get("/groups/lights/epochs/2")
    assert (epoch["cause"], epoch["state"], epoch["seconds_to_complete"]) == ("operator", "under_way", None)
    assert [epoch[count] for count in ["members", "delivered", "exchanged", "behind"]] == [2, 1, 0, 1]
    assert [(m["device"], m["served_by"]) for m in epoch["stragglers"]] == [("sleeper", "none")]
    assert api.items("/groups/lights/members", behind="true") == epoch["stragglers"]
    [ahead] = api.items("/groups/lights/members", behind="false")
    assert (ahead["acknowledged_epoch"], ahead["exchanged_epoch"]) == (2, 0)
    states = [e["state"] for e in api.items("/groups/lights/epochs", limit=1)]
    assert states == ["under_way", "superseded", "complete"]

    sleeper.request(GET, "/ace-group/lights")
    wait_until(lambda: api.get("/groups/lights/epochs/2")["state"] == "complete", "no one is behind")
    wait_until(lambda: api.metric("keyfold_members_behind") == 0, "the gauge shows it")
    wait_until(lambda: api.metric("keyfold_rekey_duration_seconds_count") >= 2, "the rekeys are timed")
    epoch = api.get("/groups/lights/epochs/2")
    assert (epoch["state"], epoch["stragglers"], api.items("/rekeys")) == ("complete", [], [])
    assert epoch["seconds_to_complete"] > 0
    assert api.metric("keyfold_rekey_duration_seconds_count") == 2
    records = api.items("/audit", action="group.rekey_completed")
    assert [record["detail"]["epoch"] for record in records] == [2, 1]
    for missing in [3, -1, 2**63 - 1]:
        api.call("GET", f"/groups/lights/epochs/{missing}", 404)


def test_a_rekey_that_does_not_arrive_is_recorded_as_overdue(server, api, fleet, lights):
    fleet.raw_device("sleeper", lights).join(lights)
    epoch = api.rekey(lights)
    server.kill()
    server.database.sql("UPDATE epochs SET created_at = created_at - interval '1 hour'")
    server.start()
    wait_until(lambda: api.items("/audit", action="group.rekey_overdue"), "it is overdue")
    [record] = api.items("/audit", action="group.rekey_overdue")
    assert (record["detail"]["epoch"], record["detail"]["behind"]) == (epoch, 1)


def test_two_servers_rekey_once_on_schedule_and_once_before_expiry(server, api, new_server):
    second = new_server(database=server.database)
    second.data_dir.mkdir(mode=0o700)
    shutil.copy(server.data_dir / "master.key", second.data_dir)
    second.start()
    api.create_group("scheduled", rekey_interval=1)
    api.create_group("expiring", key_lifetime=2)
    api.create_group("calm")
    wait_until(lambda: min(api.epoch("scheduled"), api.epoch("expiring")) >= 2, "both are rekeyed twice")
    for group, expected, seconds in [("scheduled", "schedule", 1), ("expiring", "expiry", 1.5)]:
        for (_, before), (cause, after) in pairwise(starts(api, group)):
            assert cause == expected
            assert after - before >= timedelta(seconds=seconds)
    assert api.epoch("calm") == 0


def test_many_are_evicted_in_one_epoch_or_not_at_all(api, fleet, lights):
    for name in ["a", "b", "c"]:
        fleet.raw_device(name, lights).join(lights)
    fleet.raw_device("granted", lights)
    fleet.raw_device("outsider")
    epoch, path = api.epoch(lights), "/groups/lights/evictions"
    for wrong in ["outsider", "unknown", "n\0l"]:
        assert wrong[0] in api.call("POST", path, 404, json={"devices": ["a", wrong]})["detail"]
    assert api.http.post(path, json={"devices": []}).is_client_error
    assert (api.epoch(lights), len(api.members(lights)), len(api.items("/groups/lights/grants"))) == (
        epoch,
        3,
        4,
    )

    done = api.call("POST", path, 200, json={"devices": ["b", "a", "b", "granted"]})
    assert done == {"evicted": 2, "epoch": epoch + 1}
    assert (
        list(api.members(lights))
        == [grant["device"] for grant in api.items("/groups/lights/grants")]
        == ["c"]
    )


def test_a_pace_holds_back_the_rest_of_a_group(api, fleet):
    api.create_group("lights", rekey_on_join=False)
    path = "/groups/lights/delivery"
    assert api.http.put(path, json={"pace": 0}).is_client_error
    api.call("PUT", path, 200, json={"pace": 1})
    assert api.get(path) == {"pace": 1}
    observers = []
    for name in ["a", "b"]:
        device = fleet.raw_device(name, "lights")
        device.join("lights")
        observers.append((device, device.observe("/ace-group/lights")))
    api.rekey("lights")
    for device, registration in observers:
        device.notification(registration)
    wait_until(lambda: api.get("/groups/lights/epochs/1")["state"] == "complete", "both have the key")
    assert api.get("/groups/lights/epochs/1")["seconds_to_complete"] > 0.9
    assert api.call("PUT", path, 200, json={"pace": None}) == api.get(path) == {"pace": None}
