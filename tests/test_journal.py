"""A restore lets no one back in who was removed, or says that it may have (docs/rewinds.md)."""

import shutil

import pytest
from aiocoap import FORBIDDEN, GET, UNAUTHORIZED

from harness.accounts import PASSWORD, add_token, add_user, caller, log_in, shell, try_login
from harness.certificates import Certified
from harness.identity import EdhocIdentity, PskIdentity
from harness.machines import share_secrets
from harness.rewinds import LIGHTS, SMALL, Rows, Snapshot, findings, journal, record
from harness.tokens import AuthorizationServer
from harness.waiting import wait_until
from harness.wire import SENDER_ROLES
from test_backup import keyfold, successor


def joined(fleet, *names):
    devices = [fleet.raw_device(name, "lights") for name in names]
    for device in devices:
        device.join("lights")
    return devices


def put_back(rows, *servers):
    """With no chance for a server to write anything more. Starts the first."""
    for server in servers:
        server.kill()
    rows.put_back()
    servers[0].start()


def applied(server):
    records = server.api.items("/audit", action="removal.applied_again")
    return [record["detail"]["removal"] for record in reversed(records)]


def may_be_lost(server):
    said = server.api.get("/status")["rewind"]["removals_may_be_lost"]
    assert said == bool(findings(server, "removals_may_be_lost"))
    return said


def test_each_way_of_removing_a_device_is_applied_again_before_a_key_leaves(server, api, fleet, lights):
    names = ["lamp", "evicted", "one", "two", "narrowed", "imported", "deleted", "revoked", "replaced"]
    devices = dict(zip(names, joined(fleet, *names), strict=True))
    fleet.raw_device("waiting", lights)
    api.create_group("old")
    api.grant("old", "lamp")
    devices["lamp"].join("old")
    observation = devices["evicted"].observe(LIGHTS)
    rows = Rows(server.database)

    api.evict(lights, "evicted")
    assert not devices["evicted"].notification(observation).code.is_successful()
    api.call("POST", f"/groups/{lights}/evictions", 200, json={"devices": ["one", "two"]})
    api.grant(lights, "narrowed", ["responder"])
    credential = devices["imported"].identity.enrolment()["credential"]
    listing = f"name,credential,group,roles\nimported,{credential},lights,responder\n"
    api.call("POST", "/devices/import", 200, content=listing, headers={"Content-Type": "text/csv"})
    api.evict(lights, "waiting")
    api.delete_device("deleted")
    api.call("POST", "/devices/revoked/revoke", 200)
    api.call("POST", "/devices/replaced/replace", 200, json=EdhocIdentity().enrolment())
    late = fleet.raw_device("late", identity=PskIdentity())
    api.call("POST", "/devices/late/revoke", 200)
    api.call("DELETE", "/groups/old", 204)
    put_back(rows, server)

    assert applied(server) == [
        "withdrew the grant of evicted in lights",
        "withdrew the grant of one in lights",
        "withdrew the grant of two in lights",
        "narrowed the grant of narrowed in lights",
        "narrowed the grant of imported in lights",
        "withdrew the grant of waiting in lights",
        "removed the device deleted",
        "revoked the device revoked",
        "revoked the device replaced",
        "revoked the device late",
        "deleted the group old",
    ]
    assert api.get("/status")["rewind"]["removals_applied"] == 11
    assert not may_be_lost(server)
    assert list(api.members(lights)) == ["lamp"]
    grants = {grant["device"]: grant["roles"] for grant in api.items(f"/groups/{lights}/grants")}
    assert grants == {"lamp": list(SENDER_ROLES), "narrowed": ["responder"], "imported": ["responder"]}
    assert [group["name"] for group in api.items("/groups")] == [lights]
    # The restored observation is told of the eviction, and never of a key.
    assert not devices["evicted"].notification(observation).code.is_successful()
    assert devices["evicted"].request(GET, LIGHTS).code == FORBIDDEN
    for name in ("deleted", "revoked", "replaced"):
        assert devices[name].send(devices[name].protect(GET, LIGHTS)).code == UNAUTHORIZED
    for device in (devices["revoked"], devices["replaced"], late):
        refusal = api.call("POST", "/devices", 409, json={"name": "again", **device.identity.enrolment()})
        assert "revoked" in refusal["detail"]
    assert api.call("POST", "/audit/verify", 200, json={})["intact"]


def test_access_tokens_and_those_who_vouch_stay_withdrawn(server, api, fleet, lights):
    campus, rogue = AuthorizationServer("campus"), AuthorizationServer("rogue")
    for issuer in (campus, rogue):
        issuer.register(api)
    api.call(
        "POST", "/certificate-authorities", 201, json={"name": "maker", "certificate": Certified.root().pem}
    )
    issuers = {"kept": campus, "evicted": campus, "narrowed": campus, "revoked": campus, "guest": rogue}
    tokens = {name: issuer.issue(name, {lights: SENDER_ROLES}) for name, issuer in issuers.items()}
    holders = {name: token.post(fleet.client()).device() for name, token in tokens.items()}
    for holder in holders.values():
        holder.join(lights)
    rows = Rows(server.database)

    api.evict(lights, "evicted")
    narrower = campus.issue("narrowed", {lights: ["responder"]}, updating=tokens["narrowed"])
    assert narrower.update(holders["narrowed"]).code.is_successful()
    api.call("POST", "/devices/revoked/revoke", 200)
    api.call("DELETE", "/authorization-servers/rogue", 204)
    api.call("DELETE", "/certificate-authorities/maker", 204)
    put_back(rows, server)

    assert list(api.members(lights)) == ["kept"]
    assert [issuer["name"] for issuer in api.items("/authorization-servers")] == ["campus"]
    assert api.items("/certificate-authorities") == []
    for name in ("evicted", "narrowed", "revoked", "guest"):
        assert tokens[name].post(fleet.client()).response.code == UNAUTHORIZED


def test_operators_stay_withdrawn(server, api):
    for name in ("kept", "deleted", "disabled", "demoted", "changed", "reset"):
        add_user(server, name)
    token, browser = add_token(server, "script", "administrator"), log_in(server, "kept")
    rows = Rows(server.database)

    api.call("DELETE", "/tokens/script", 204)
    api.call("DELETE", "/users/deleted", 204)
    api.call("PATCH", "/users/disabled", 200, json={"disabled": True})
    api.call("PATCH", "/users/demoted", 200, json={"role": "auditor", "groups": ["lights"]})
    api.call("PATCH", "/users/changed", 200, json={"password": PASSWORD.upper()})
    assert browser.post("/logout").is_success
    server.kill()
    where = ["--data-dir", server.data_dir, "--database-url", server.database.url]
    assert shell("reset-password", *where, "reset", stdin=PASSWORD.upper()).returncode == 0
    rows.put_back()
    server.start()

    assert caller(server, token).get("/me").status_code == 401
    assert server.database.sql("SELECT count(*) FROM sessions") == [(0,)]
    for name in ("deleted", "disabled", "changed", "reset"):
        assert try_login(server, name).status_code == 401
    me = log_in(server, "demoted").get("/me").json()
    assert (me["role"], me["groups"]) == ("auditor", ["lights"])
    assert log_in(server, "kept").get("/me").json()["role"] == "administrator"
    assert "withdrew the password of changed, who needs a new one" in applied(server)
    assert b"argon2" not in journal(server).read_bytes()


def test_a_restore_says_what_it_applied_and_applies_it_once(server, new_server, fleet, lights, tmp_path):
    joined(fleet, "lamp", "stolen", "pardoned")
    older, newer = tmp_path / "older", tmp_path / "newer"
    keyfold(server, "backup", older)
    server.api.evict(lights, "stolen")
    server.api.evict(lights, "pardoned")
    server.api.grant(lights, "pardoned")
    keyfold(server, "backup", newer)
    server.terminate()
    old_key = (server.data_dir / "master.key").read_bytes()
    keyfold(server, "rotate-key")
    (server.data_dir / "master.key").write_bytes(old_key)

    for backup, granted in [(older, ["lamp"]), (newer, ["lamp", "pardoned"])]:
        restored = successor(server, new_server)
        witness = ["--witness-dir", str(server.data_dir / "witness")]
        said = keyfold(restored, "restore", *witness, backup)
        assert "No removal is lost" in said
        assert ("withdrew the grant of stolen in lights" in said) == (backup == older)
        restored.flags += witness
        restored.start()
        assert [grant["device"] for grant in restored.api.items(f"/groups/{lights}/grants")] == granted
        restored.terminate()


def test_an_eviction_holds_in_an_earlier_group_of_the_same_name_and_spares_a_later_one(
    server, api, fleet, lights
):
    joined(fleet, "stolen")
    first = Rows(server.database)
    api.call("DELETE", f"/groups/{lights}", 204)
    api.create_group(lights)
    api.grant(lights, "stolen")
    second = Rows(server.database)
    api.evict(lights, "stolen")
    put_back(second, server)
    assert api.items(f"/groups/{lights}/grants") == []
    put_back(first, server)
    assert api.items("/groups") == []


def damage_first_line(path):
    path.write_bytes(path.read_bytes().replace(b"first", b"fjrst"))


DAMAGE = {
    "lost": (lambda path: path.unlink(), ["first", "second"]),
    "emptied": (lambda path: path.write_bytes(b""), ["first", "second"]),
    "changed": (damage_first_line, ["first"]),
    "cut at a line": (
        lambda path: path.write_bytes(b"".join(path.read_bytes().splitlines(True)[:2])),
        ["second"],
    ),
    "cut in a line": (lambda path: path.write_bytes(path.read_bytes()[:-9]), ["second"]),
    "without its record": (lambda path: path.with_suffix(".witness").write_bytes(b"\0" * 99), []),
}


@pytest.mark.parametrize(("damage", "back_in"), DAMAGE.values(), ids=DAMAGE)
def test_what_is_left_of_a_journal_is_applied_and_the_loss_is_told(
    server, api, fleet, lights, damage, back_in
):
    joined(fleet, "first", "second")
    rows = Rows(server.database)
    api.evict(lights, "first")
    api.evict(lights, "second")
    server.kill()
    damage(journal(server))
    rows.put_back()
    server.start()
    assert list(api.members(lights)) == back_in
    assert may_be_lost(server)
    assert "removals may be lost" in server.log
    # A journal that has been mended since does not make up for it.
    server.restart()
    assert may_be_lost(server)
    put_back(rows, server)
    assert may_be_lost(server)


def test_a_lost_journal_is_told_even_if_no_mark_followed_the_removal(server, api, fleet, lights):
    joined(fleet, "first")
    rows = Rows(server.database)
    api.evict(lights, "first")
    server.kill()
    ((mark,),) = server.database.sql("SELECT mark FROM witnesses")
    journal(server).unlink()
    rows.put_back()
    server.database.sql(f"UPDATE witnesses SET mark = {mark}")
    server.start()
    assert may_be_lost(server)


@pytest.mark.parametrize("running", [False, True], ids=["stopped", "running"])
def test_a_damaged_journal_is_mended_from_a_database_that_is_whole(server, api, fleet, lights, running):
    joined(fleet, "first", "second")
    rows = Rows(server.database)
    api.evict(lights, "first")
    path = journal(server)
    if running:
        shutil.rmtree(path.parent)
    else:
        server.terminate()
        path.write_bytes(path.read_bytes()[:50])
        server.start()
    api.evict(lights, "second")
    wait_until(lambda: path.read_text().count('"first"') == 2, "the journal is whole again")
    assert api.get("/status")["rewind"] is None
    put_back(rows, server)
    assert (api.members(lights), may_be_lost(server)) == ({}, False)


def test_a_start_without_its_witness_says_that_it_cannot_tell(server, api, lights):
    assert findings(server, "witness_missing") == []
    server.terminate()
    shutil.rmtree(record(server).parent)
    server.start()
    (finding,) = findings(server, "witness_missing")
    assert "removals may be lost" in finding["message"]
    assert api.epoch(lights) == 0


def test_a_declared_snapshot_may_have_had_the_journal_in_it(server, api, fleet, lights):
    joined(fleet, "stolen")
    server.terminate()
    snapshot = Snapshot(server)
    server.start()
    api.evict(lights, "stolen")
    server.terminate()
    snapshot.put_back()
    assert "may be lost" in keyfold(server, "move-forward")
    server.start()
    assert may_be_lost(server)


def test_a_removal_that_cannot_be_journaled_holds_and_is_not_acknowledged(server, api, fleet, lights):
    joined(fleet, "stolen")
    rows, path = Rows(server.database), journal(server)
    path.mkdir()
    refusal = api.call("DELETE", f"/groups/{lights}/members/stolen", 503)
    assert "has taken effect" in refusal["detail"]
    assert api.members(lights) == {}
    wait_until(lambda: findings(server, "witness_failing"), "the operator is told")
    path.rmdir()
    wait_until(lambda: not findings(server, "witness_failing"), "the witness is written again")
    put_back(rows, server)
    assert api.members(lights) == {}


def test_a_witness_that_cannot_be_kept_where_it_should_stops_the_start(new_server, tmp_path):
    (tmp_path / "file").touch()
    server = new_server(flags=["--witness-dir", str(tmp_path / "file")])
    assert "--witness-dir" in server.refuses_to_start()


@pytest.fixture
def second(server, new_server):
    second = new_server(database=server.database)
    share_secrets(server, second)
    return second


def test_servers_with_a_witness_each_copy_each_others_removals(server, second, fleet, lights):
    second.start()
    assert findings(second, "witness_missing") == []
    server.api.create_group("small", **SMALL)
    lamp, *_ = joined(fleet, "lamp", "early", "late")
    server.api.grant("small", "lamp")
    rows = Rows(server.database)
    server.api.evict(lights, "early")
    wait_until(lambda: journal(second).exists(), "the other server has copied it")
    second.kill()
    server.api.evict(lights, "late")
    lamp.join("small")
    server.kill()
    rows.put_back()

    second.start()
    assert list(second.api.members(lights)) == ["lamp", "late"]
    assert may_be_lost(second)
    assert findings(second, "sender_ids_unknown")
    epoch = second.api.epoch(lights)
    server.start()
    assert (list(second.api.members(lights)), second.api.epoch(lights)) == (["lamp"], epoch + 1)
    assert not may_be_lost(second)
    assert lamp.join("small").sender_id == b"\x02"
    assert len(second.api.items("/audit", action="database.rewound")) == 1


def test_servers_that_share_a_folder_need_not_wait_for_each_other(server, second, fleet, lights):
    second.flags += ["--witness-dir", str(server.data_dir / "witness")]
    second.start()
    joined(fleet, "first", "second")
    rows = Rows(server.database)
    server.api.evict(lights, "first")
    second.api.evict(lights, "second")
    put_back(rows, second, server)
    assert (second.api.members(lights), may_be_lost(second)) == ({}, False)
    server.start()
    assert len(server.api.items("/audit", action="database.rewound")) == 1
