"""Filtering and exporting the audit log."""

import csv
import io
import json


def actions(api, **query):
    return [record["action"] for record in api.items("/audit", **query)]


async def test_records_are_filtered_by_group_device_actor_action_and_time(api, fleet, lights):
    api.create_group("blinds")
    fleet.raw_device("lamp", lights).join(lights)
    api.evict(lights, "lamp")

    assert actions(api, group="blinds") == ["group.created"]
    assert actions(api, action="member.*") == ["member.evicted", "member.joined"]
    assert actions(api, action="member") == actions(api, action="%*") == []
    assert actions(api, actor="device:lamp", device="lamp", group=lights) == ["member.joined"]

    everything = api.items("/audit")
    assert api.items("/audit", limit=1) == everything
    (joined,) = api.items("/audit", action="member.joined")
    later, earlier = (api.items("/audit", **{end: joined["time"]}) for end in ("since", "until"))
    assert joined in later
    assert earlier
    assert later + earlier == everything
    assert api.items("/audit", since="2001-01-01") == everything
    assert api.http.get("/audit?until=2001-01-01T00:00:00+02:00").json()["items"] == []
    for bad in ("yesterday", "9999-12-31T23:59:59-23:00"):
        assert bad in api.call("GET", "/audit", 400, params={"since": bad})["detail"]


def test_a_long_export_has_every_record_and_no_formula(api, server):
    server.database.sql(
        """INSERT INTO audit (time, actor, action, device_name, detail)
           SELECT now(), '=cmd()', 'test.filler', 'a,"b"', json_build_object('n', n)
           FROM generate_series(1, 4500) n"""
    )
    lines = api.http.get("/audit/export", params={"format": "jsonl", "action": "test.*"}).text.splitlines()
    assert [json.loads(line)["detail"]["n"] for line in lines] == list(range(4500, 0, -1))

    response = api.http.get("/audit/export", params={"action": "test.*"})
    assert response.headers["content-type"].startswith("text/csv")
    rows = list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))
    assert len(rows) == 4500
    assert {(row["actor"], row["device"]) for row in rows} == {("'=cmd()", 'a,"b"')}
    assert [r["detail"]["format"] for r in api.items("/audit", action="audit.exported")] == ["csv", "jsonl"]


async def test_requests_that_change_nothing_can_be_logged(new_server, new_fleet):
    server = new_server(env={"RUST_LOG": "info,keyfold::requests=debug"}, flags=["--log-format", "json"])
    server.start()
    server.api.create_group("lights")
    lamp = new_fleet(server).device("lamp", "lights")
    await lamp.join("lights")
    await lamp.get("/ace-group/lights/num")
    (line,) = (line for line in server.log.splitlines() if "lights/num" in line)
    assert '"device":"lamp"' in line
    assert "2.05" in line
