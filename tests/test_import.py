"""Importing and exporting commissioning lists."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor

from harness.accounts import add_token
from harness.identity import PskIdentity
from harness.lists import HEADER, as_csv, credential, faults, upload


def tally(created=0, changed=0, unchanged=0):
    return {"created": created, "changed": changed, "unchanged": unchanged}


def state(api):
    return [api.items(path) for path in ("/devices", "/groups", "/audit")]


def test_a_list_is_previewed_then_imported_and_is_harmless_to_repeat(api, lights):
    file = as_csv(
        [
            ["lamp", credential(), "lights", "responder", "Hall"],
            ["lamp", "", "blinds", "monitor", ""],
            ["spare", credential(), "", "", "Store"],
        ]
    )
    before = state(api)
    preview = upload(api, file, dry_run="true")
    assert state(api) == before
    assert (preview["devices"], preview["grants"]) == (tally(created=2), tally(created=2))
    assert preview["created_groups"] == ["blinds"]
    assert [(row["line"], row["name"], len(row["grants"])) for row in preview["rows"]] == [
        (2, "lamp", 2),
        (4, "spare", 0),
    ]

    assert upload(api, file) == preview | {"dry_run": False}
    lamp = api.get("/devices/lamp")
    assert lamp["location"] == "Hall"
    assert {g["group"]: g["granted"] for g in lamp["groups"]} == {
        "blinds": ["monitor"],
        "lights": ["responder"],
    }
    actions = [record["action"] for record in api.items("/audit", device="lamp")]
    assert sorted(actions) == ["device.enrolled", "grant.set", "grant.set"], "invariant 8"

    after = state(api)
    again = upload(api, file)
    assert (again["devices"], again["grants"]) == (tally(unchanged=2), tally(unchanged=2))
    assert state(api) == after


def test_a_misspelt_dry_run_imports_nothing(api):
    upload(api, as_csv([["lamp", credential()]]), 400, dryrun="true")
    assert api.items("/devices") == []


def test_every_fault_is_named_by_line_and_column_and_nothing_is_imported(api):
    taken, twice = credential(), credential()
    api.enrol("old", credential=taken)
    file = as_csv(
        [
            ["good", twice, "lights", "requester", "Hall"],
            [],
            ["a/b", credential(), "lights", "requester", ""],
            ["cut", credential()[:-2], "two words", "king", ""],
            ["old", credential(), "", "", ""],
            ["twin", taken, "", "", ""],
            ["copy", twice, "", "", ""],
            ["bare", "", "lights", "", ""],
            ["good", credential(), "lights", "monitor", "Attic"],
            ["wide", credential(), "lights", "requester", "responder", "Hall"],
        ]
    )
    expected = {
        (4, "name"): "'/'",
        (5, "credential"): "malformed",
        (5, "group"): "' '",
        (5, "roles"): "king",
        (6, "credential"): "another credential",
        (7, "credential"): '"old" is already enrolled',
        (8, "credential"): "line 2 has the same key",
        (9, "credential"): "needs a credential",
        (9, "roles"): "at least one role",
        (10, "credential"): "line 2",
        (10, "location"): "line 2",
        (10, "roles"): "line 2",
        (11, None): "more cells",
    }
    before = state(api)
    for dry_run in ("true", "false"):
        found = faults(api, file, dry_run=dry_run)
        assert found.keys() == expected.keys()
        assert all(expected[place] in cause for place, cause in found.items()), found
    assert state(api) == before

    many = upload(api, as_csv([[f"lamp-{n}", "zz"] for n in range(1500)]), 422)
    assert (len(many["errors"]), many["error_count"]) == (1000, 1500)
    assert "line 2, column credential" in many["detail"]


def test_narrowed_roles_evict_members_at_the_cost_of_one_epoch(api, fleet, lights):
    for name in "abc":
        fleet.raw_device(name, lights).join(lights)
    epoch = api.epoch(lights)
    roles = {"a": "monitor", "b": "requester", "c": "requester responder monitor"}
    file = as_csv([[name, "", lights, roles[name], "Hall"] for name in roles])
    for dry_run in ("true", "false"):
        report = upload(api, file, dry_run=dry_run)
        assert (report["devices"], report["grants"]) == (tally(changed=3), tally(changed=3))
        assert (report["evictions"], report["rekeyed_groups"]) == (2, [lights])
        assert [row["grants"][0]["evicts"] for row in report["rows"]] == [True, True, False]
    assert (list(api.members(lights)), api.epoch(lights)) == (["c"], epoch + 1)
    assert [device["name"] for device in api.items("/devices", q="hall")] == list("abc")


def test_a_group_that_is_nearly_another_is_not_created(api, lights):
    groups = ["Lights", "hall", "hall.", "\uff48all"]
    file = as_csv([["lamp", credential() if group == "hall" else "", group, "monitor"] for group in groups])
    assert list(faults(api, file)) == [(2, "group"), (4, "group"), (5, "group")]


def test_an_operator_of_some_groups_imports_and_sees_only_those(server, api):
    rows = [["both", credential(), "hall", "monitor"], ["both", "", "vault", "monitor"]]
    upload(api, as_csv([*rows, ["safe", credential(), "vault", "monitor"]]))
    token = add_token(server, "fitter", "operator", groups=["hall"])
    api.http.headers["Authorization"] = f"Bearer {token}"

    file = as_csv([["new", credential(), "vault", "monitor"], ["both", "", "hall", "monitor", "Attic"]])
    assert list(faults(api, file)) == [(2, "group"), (3, "name")]
    upload(api, as_csv([["new", credential(), "hall", "monitor"], ["spare", credential()]]))
    seen = {device["name"]: [g["group"] for g in device["groups"]] for device in api.items("/devices")}
    assert seen == {"both": ["hall"], "new": ["hall"], "spare": []}
    assert api.get("/devices/both/impact")["granted_groups"] == ["hall"]
    assert "vault" not in api.http.get("/devices/export").text
    api.call("GET", "/devices", 403, params={"group": "vault"})


def test_two_servers_import_one_list_at_once(server, new_server):
    other = new_server(database=server.database, env=server.env)
    other.data_dir.mkdir(mode=0o700)
    key = other.data_dir / "master.key"
    key.touch(0o600)
    key.write_bytes((server.data_dir / "master.key").read_bytes())
    other.api.http.headers.update(server.api.http.headers)
    other.start()
    rows = [[f"lamp-{n}", credential(), f"room-{n % 7}", "responder", ""] for n in range(200)]
    with ThreadPoolExecutor() as pool:
        reports = pool.map(upload, [server.api, other.api], [as_csv(rows), as_csv(rows[::-1])])
    assert sorted(report["devices"]["created"] for report in reports) == [0, 200]


def test_an_export_runs_no_formula_and_imports_with_no_change(api, new_server):
    api.create_group("-hall")
    names = ["=1+1", "+a", "-b", "@c", "'=d", "'e", 'f,"g";=h', "Küche", "name"]
    for name in names:
        api.enrol(name, credential=credential(), location=f" {name} ", title=name, labels=["-x", "@y"])
        api.grant("-hall", name)
    api.enrol("spare", credential=credential())
    file = api.http.get("/devices/export").content
    for delimiter in ",;":
        cells = [c for row in csv.reader(io.StringIO(file.decode()), delimiter=delimiter) for c in row]
        assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]
    report = upload(api, file)
    assert (report["devices"], report["grants"]) == (tally(unchanged=10), tally(unchanged=9))

    other = new_server()
    other.start()
    upload(other.api, file)
    assert other.api.http.get("/devices/export").content == file
    assert {device["name"] for device in other.api.items("/devices")} == {*names, "spare"}


def test_a_pre_shared_secret_is_not_exported(api, lights):
    """Invariant 7."""
    api.enrol("switch", **PskIdentity().enrolment())
    api.grant(lights, "switch", ["requester"])
    file = api.http.get("/devices/export").content
    assert list(csv.reader(io.StringIO(file.decode("utf-8-sig")))) == [
        [*HEADER, "title", "labels"],
        ["switch", "", lights, "requester", "", "", ""],
    ]
    assert upload(api, file)["devices"] == tally(unchanged=1)
    api.delete_device("switch")
    assert "pre-shared" in faults(api, file)[2, "credential"]


def test_an_export_of_several_batches_is_whole(api):
    upload(api, as_csv([[f"lamp-{n:04}", credential()] for n in range(1001)]))
    report = upload(api, api.http.get("/devices/export").content)
    assert (report["devices"], report["rows_omitted"]) == (tally(unchanged=1001), 1)
