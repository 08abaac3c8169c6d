"""Describing, finding, replacing and revoking devices and groups."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from aiocoap import GET, UNAUTHORIZED

from harness.identity import EdhocIdentity, PskIdentity
from harness.lists import as_csv, credential, faults
from harness.raw_device import RawDevice


def names(api, path, **query):
    return [item["name"] for item in api.items(path, **query)]


def create(api, path, name, **fields):
    key = {"credential": credential()} if path == "/devices" else {}
    return api.call("POST", path, 201, json={"name": name, **key, **fields})


def assert_shut_out(device):
    assert device.send(device.protect(GET, "/ace-group/lights")).code == UNAUTHORIZED


@pytest.mark.parametrize("path", ["/devices", "/groups"])
def test_lists_are_searched_and_filtered(api, path):
    create(api, path, "a_1", title="Über 50%", location="Hall", labels=["dali", " east", "dali"])
    create(api, path, "AB1", location="Hall 2", labels=["west"])
    create(api, path, "c")
    assert api.get(f"{path}/a_1")["labels"] == ["dali", "east"]
    for query, expected in [
        ({"q": "üBER"}, ["a_1"]),
        ({"q": "hall"}, ["AB1", "a_1"]),
        ({"q": "west  hall"}, ["AB1"]),
        ({"q": "ab"}, ["AB1"]),
        ({"q": "a_"}, ["a_1"]),
        ({"q": "%"}, ["a_1"]),
        ({"q": "\\"}, []),
        ({"q": "", "label": ""}, ["AB1", "a_1", "c"]),
        ({"location": "Hall"}, ["a_1"]),
        ({"label": "west", "active": "true"}, ["AB1"]),
        ({"active": "false"}, []),
    ]:
        assert names(api, path, limit=1, **query) == expected, query
    changed = api.call("PATCH", f"{path}/a_1", 200, json={"title": None, "location": "Attic"})
    assert (changed["title"], changed["location"], changed["labels"]) == (None, "Attic", ["dali", "east"])
    assert (names(api, path, q="über"), names(api, path, q="attic")) == ([], ["a_1"])
    for bad in (
        {"title": "nul\0"},
        {"labels": ["a,b"]},
        {"labels": list(map(str, range(33)))},
        {"name": "x"},
    ):
        api.call("PATCH", f"{path}/a_1", 422, json=bad)


@pytest.mark.parametrize("path", ["/devices", "/groups"])
def test_of_concurrent_edits_only_one_succeeds(api, path):
    create(api, path, "a")
    read = {"If-Match": api.http.get(f"{path}/a").headers["etag"]}

    def edit(title):
        return api.http.patch(f"{path}/a", json={"title": title}, headers=read)

    with ThreadPoolExecutor() as pool:
        won, *lost = sorted(pool.map(edit, "wxyz"), key=lambda response: response.status_code)
    assert [response.status_code for response in (won, *lost)] == [200, 412, 412, 412]
    assert api.get(f"{path}/a") == won.json()
    api.call("DELETE", f"{path}/a", 412, headers=read)
    api.call("DELETE", f"{path}/a", 204, headers={"If-Match": won.headers["etag"]})
    create(api, path, "a")
    assert edit("a namesake").status_code == 412


def test_a_rekey_or_a_join_is_not_an_edit(api, fleet, lights):
    before = api.http.get("/groups/lights")
    fleet.raw_device("lamp", lights).join(lights)
    api.rekey(lights)
    read = {"If-Match": before.headers["etag"]}
    group = api.call("PATCH", "/groups/lights", 200, json={"title": "Lights"}, headers=read)
    assert (group["gid_prefix"], group["gid_epoch"]) == (before.json()["gid_prefix"], "0002")
    assert group["gid"] == group["gid_prefix"] + group["gid_epoch"]


def test_a_device_shows_its_groups_and_channels(api, fleet, lights):
    api.create_group("blinds")
    joined = fleet.raw_device("lamp", lights).join(lights)
    api.grant("blinds", "lamp", ["monitor"])
    fleet.raw_device("switch", lights, identity=PskIdentity())
    fleet.raw_device("spare")
    lamp = api.get("/devices/lamp")
    assert (lamp["kind"], lamp["subject"], api.get("/devices/switch")["kind"]) == ("ccs", "lamp", "psk")
    assert [channel["origin"] for channel in lamp["channels"]] == ["edhoc"]
    assert [(g["group"], g["member"], g["sender_id"], g["delivered_epoch"]) for g in lamp["groups"]] == [
        ("blinds", False, None, None),
        (lights, True, joined.sender_id.hex(), 1),
    ]
    assert names(api, "/devices", group=lights) == ["lamp", "switch"]
    assert names(api, "/devices", joined="true") == ["lamp"]
    assert names(api, "/devices", joined="false") == ["spare", "switch"]
    assert names(api, "/devices", group="blinds", joined="false") == ["lamp"]


@pytest.mark.parametrize("kind", [EdhocIdentity, PskIdentity])
def test_a_replacement_inherits_everything_and_each_group_is_rekeyed_once(api, fleet, lights, kind):
    groups = ["blinds", lights]
    api.create_group("blinds")
    old, other = fleet.raw_device("lamp", identity=kind()), fleet.raw_device("switch")
    for group in groups:
        for device in (old, other):
            api.grant(group, device.name)
            device.join(group)
    text = {"title": "Lamp", "location": "Hall", "labels": ["dali"]}
    before = api.call("PATCH", "/devices/lamp", 200, json=text)
    assert api.get("/devices/lamp/impact") == {
        "rekeyed_groups": [{"group": group, "other_members": 1} for group in groups],
        "rekeyed_devices": 1,
        "granted_groups": groups,
        "channels": 1,
    }
    for taken in (old, other):
        api.call("POST", "/devices/lamp/replace", 409, json=taken.identity.enrolment())
    assert api.get("/devices/lamp") == before

    new = RawDevice("lamp", kind(), fleet.client(), api.edhoc_credential())
    after = api.call("POST", "/devices/lamp/replace", 200, json=new.identity.enrolment())
    assert after.items() >= text.items()
    assert [(g["group"], g["member"], g["epoch"]) for g in after["groups"]] == [(g, False, 3) for g in groups]
    assert [replaced["fingerprint"] for replaced in after["replaces"]] == [before["fingerprint"]]
    assert names(api, "/devices") == ["lamp", "switch"]
    assert_shut_out(old)
    api.call("POST", "/devices", 409, json={"name": "again", **old.identity.enrolment()})
    assert new.join(lights).node == "lamp"


def test_a_revoked_device_stays_out_until_it_is_reinstated_on_purpose(api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    lamp.join(lights)
    key = lamp.identity.enrolment()
    for _ in range(2):
        revoked = api.call("POST", "/devices/lamp/revoke", 200)
        assert (revoked["active"], revoked["groups"], revoked["channels"]) == (False, [], [])
        assert (api.epoch(lights), api.members(lights)) == (2, {}), "invariant 4"
    assert (names(api, "/devices"), names(api, "/devices", active="true")) == (["lamp"], [])
    assert_shut_out(lamp)
    with pytest.raises(AssertionError):
        lamp.connect()
    assert "lamp" not in api.http.get("/devices/export").text
    api.call("PUT", "/groups/lights/grants/lamp", 409, json={"roles": ["monitor"]})

    old_list = as_csv([["lamp", key["credential"], lights, "requester", ""]])
    assert "revoked" in faults(api, old_list)[2, "name"]
    api.delete_device("lamp")
    assert names(api, "/devices") == []
    assert "revoked" in faults(api, old_list)[2, "credential"]
    assert "revoked" in api.call("POST", "/devices", 409, json={"name": "found", **key})["detail"]

    api.enrol("lamp", **key, reinstate=True)
    api.grant(lights, "lamp")
    lamp.connect()
    assert lamp.join(lights).num == 3


def test_a_revoked_device_can_be_replaced_later(api):
    api.enrol("lamp", credential=credential(), location="Hall")
    api.call("POST", "/devices/lamp/revoke", 200)
    api.call("POST", "/devices", 409, json={"name": "lamp", "credential": credential()})
    new = api.call("POST", "/devices/lamp/replace", 200, json={"credential": credential()})
    assert (new["active"], new["location"], len(new["replaces"])) == (True, "Hall", 1)
