"""The operator's API: authentication, errors, lists, the audit log and metrics."""

import re
from datetime import datetime

import pytest

from harness.identity import EdhocIdentity, PskIdentity

INVALID = (400, 422)


def assert_problem(response, *statuses):
    """RFC 9457."""
    assert response.status_code in statuses, f"{response.request}: {response.status_code} {response.text}"
    assert response.headers["content-type"].startswith("application/problem+json")
    problem = response.json()
    assert problem["status"] == response.status_code
    assert problem.get("detail") or problem["title"]


def test_health_and_metrics_need_no_token_on_loopback(api):
    for path in ("/healthz", "/readyz", "/metrics"):
        assert api.anonymous.get(path).status_code == 200


def test_the_api_needs_a_valid_token(server, api, lights):
    requests = [
        *(("GET", path) for path in ("/identity", "/groups", "/devices", "/audit", "/groups/lights/members")),
        *(("POST", path) for path in ("/groups", "/devices", "/groups/lights/rekey")),
        ("PUT", "/groups/lights/grants/lamp"),
        ("DELETE", "/groups/lights/members/lamp"),
        ("DELETE", "/devices/lamp"),
    ]
    for authorization in (None, "Bearer wrong", f"Bearer {server.token[:-1]}", f"Basic {server.token}"):
        headers = {"Authorization": authorization} if authorization else {}
        for method, path in requests:
            assert_problem(api.anonymous.request(method, f"/api/v1{path}", headers=headers), 401)
    assert api.epoch(lights) == 0


def test_a_rekey_moves_the_epoch_and_the_gid(api):
    created = api.create_group("lights")
    assert re.fullmatch("([0-9a-f]{2})+", created["gid"])
    assert api.rekey("lights") == 1
    assert len({created["gid"], api.get("/groups/lights")["gid"], api.create_group("blinds")["gid"]}) == 3


def test_unknown_things_get_404(api, fleet, lights):
    fleet.raw_device("lamp")
    for path in ("/missing", "/groups/missing", "/groups/missing/members", "/devices/missing"):
        assert_problem(api.http.get(path), 404)
    assert_problem(api.http.post("/groups/missing/rekey"), 404)
    for path in ("/groups/missing/grants/lamp", "/groups/lights/grants/missing"):
        assert_problem(api.http.put(path, json={"roles": ["requester"]}), 404)
    for path in ("/groups/lights/members/missing", "/groups/missing/members/lamp", "/devices/missing"):
        assert_problem(api.http.delete(path), 404)


def test_a_name_or_credential_in_use_gets_409(api, lights):
    lamp = EdhocIdentity().enrolment()
    api.enrol("lamp", **lamp)
    assert_problem(api.http.post("/groups", json={"name": lights}), 409)
    assert_problem(api.http.post("/devices", json={"name": "lamp", **EdhocIdentity().enrolment()}), 409)
    assert_problem(api.http.post("/devices", json={"name": "twin", **lamp}), 409)


def test_an_invalid_body_is_refused_and_changes_nothing(api, fleet, lights):
    fleet.raw_device("lamp")
    before = api.items("/audit")
    credential, psk = EdhocIdentity().enrolment(), PskIdentity().enrolment()["psk"]
    groups = [{}, [], {"name": 7}, {"name": "g", "sign_alg": "RS256"}, {"name": "g", "mode": "loud"}]
    for group in groups + [{"name": name} for name in ("", "a/b", "..", "nul\0", "x" * 1000)]:
        assert_problem(api.http.post("/groups", json=group), *INVALID)
    for device in (
        {},
        {"credential": "xyz"},
        {"credential": "a0"},
        {"credential": credential["credential"][:-2]},
        {"location": "nul\0", **credential},
        {"psk": psk, **credential},
        {"psk": psk | {"master_secret": ""}},
        {"psk": psk | {"device_id": "00" * 8}},
        {"psk": psk | {"device_id": psk["manager_id"]}},
    ):
        assert_problem(api.http.post("/devices", json={"name": "new", **device}), *INVALID)
    for grant in ({}, {"roles": []}, {"roles": ["king"]}, {"roles": "requester"}):
        assert_problem(api.http.put("/groups/lights/grants/lamp", json=grant), *INVALID)
    as_json = {"Content-Type": "application/json"}
    for content in (b"", b"{", b"\xff\xfe", b"[" * 10_000):
        assert_problem(api.http.post("/groups", content=content, headers=as_json), *INVALID)
    assert api.items("/audit") == before


def test_hex_may_be_upper_case_and_text_stays_text(api):
    location = "Küche'); DROP TABLE devices; -- <b>"
    api.enrol("lamp", credential=EdhocIdentity().credential.hex().upper(), location=location)
    assert api.get("/devices/lamp")["location"] == location


@pytest.mark.parametrize("path", ["/groups", "/devices", "/groups/lights/members", "/audit"])
def test_pages_add_up_to_the_whole_list(api, fleet, lights, path):
    for number in range(5):
        api.create_group(f"group-{number}")
        fleet.raw_device(f"lamp-{number}", lights).join(lights)

    def keys(items):
        return [
            [item.get(field) for field in ("name", "device", "group", "action", "time")] for item in items
        ]

    whole, first = api.get(path), api.get(path, limit=2)
    assert (whole["next"], len(first["items"])) == (None, 2)
    assert len(whole["items"]) >= 5
    assert re.fullmatch(r"[A-Za-z0-9._~-]+", first["next"])
    assert keys(api.items(path, limit=2)) == keys(whole["items"])


def test_a_bad_cursor_or_limit_is_refused(api):
    for query in ({"cursor": "%%%"}, {"limit": "many"}, {"limit": "-1"}):
        assert_problem(api.http.get("/audit", params=query), *INVALID)


async def test_every_change_has_its_audit_record(api, fleet):
    """Invariant 8."""
    seen = api.items("/audit")

    def expect_record(**fields):
        new = [record for record in api.items("/audit") if record not in seen]
        assert any(record.items() >= fields.items() for record in new), new
        assert all(r["actor"] and r["action"] and datetime.fromisoformat(r["time"]).tzinfo for r in new)
        seen.extend(new)

    api.create_group("lights")
    expect_record(group="lights")
    lamp = fleet.device("lamp")
    expect_record(device="lamp")
    api.grant("lights", "lamp")
    expect_record(group="lights", device="lamp")
    await lamp.join("lights")
    expect_record(group="lights", device="lamp", action="member.joined")
    await lamp.leave("lights")
    expect_record(group="lights", device="lamp")
    await lamp.join("lights")
    expect_record(action="member.joined")
    api.rekey("lights")
    expect_record(group="lights")
    api.evict("lights", "lamp")
    expect_record(group="lights", device="lamp")
    api.delete_device("lamp")
    expect_record(device="lamp")


async def test_metrics_count_joins(api, fleet, lights):
    assert api.metric("keyfold_joins_total") == 0
    for name in ("lamp", "switch"):
        await fleet.device(name, lights).join(lights)
    assert api.metric("keyfold_joins_total") == 2
    lines = api.anonymous.get("/metrics").text.splitlines()
    assert [line for line in lines if line and not line.startswith(("#", "keyfold_"))] == []
