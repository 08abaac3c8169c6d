"""The operator's commands: each task, against a real server."""

import json
import re

import pytest

from harness.accounts import PASSWORD, try_login
from harness.certificates import Certified
from harness.cli import Cli
from harness.identity import PskIdentity
from harness.initiator import Authenticator, Initiator, new_key
from harness.lists import as_csv, credential
from harness.member import Process
from harness.server import ROOT


@pytest.fixture
def cli(server):
    return Cli(server)


def names(items, key="name"):
    return [item[key] for item in items]


def test_the_manual_lists_the_verbs_that_there_are(cli):
    rows = re.findall(r"^\| `([a-z-]+)` \| (`.*`) \|$", (ROOT / "docs" / "cli.md").read_text(), re.MULTILINE)
    assert len(rows) == 10
    for noun, verbs in rows:
        offered = re.findall(r"^  ([a-z][a-z-]+) ", cli(f"{noun} --help"), re.MULTILINE)
        assert offered == [*re.findall(r"`(.+?)`", verbs), "help"]


def test_a_group_from_creation_to_deletion(cli, api):
    cli(
        "group create küche --sign-alg ES256 --labels a,b --key-lifetime 2d --rekey-on-join no --title", "A b"
    )
    shown = cli.json("group show küche")
    assert shown == api.get("/groups/küche")
    assert (shown["labels"], shown["key_lifetime"], shown["rekey_on_join"]) == (["a", "b"], 172800, False)
    assert re.search(r"^sign_alg +ES256$", cli("group show küche"), re.MULTILINE)
    assert cli.json("group edit küche --if-version", shown["version"], "--labels", "")["labels"] == []
    cli.fails(6, "group edit küche --title late --if-version", shown["version"])
    cli.fails(2, "group edit küche")
    assert cli("group rekey küche") == "küche is in epoch 1.\n"
    assert names(cli.json("group epochs küche"), "epoch") == [1, 0]
    assert cli.json("group epoch küche 1")["cause"] == "operator"
    cli("group set-pace küche 50")
    assert cli.json("group pace küche") == {"pace": 50}
    assert cli.json("group set-pace küche") == {"pace": None}
    cli("group deactivate küche --yes")
    assert names(cli.json("group list --active false --search B")) == ["küche"]
    assert cli.json("group activate küche")["active"]
    assert cli("group health").split()[5:7] == ["küche", "1"]
    assert cli("group delete küche -y") == "Deleted the group küche.\n"
    assert cli.json("group list") == []


def test_members_are_rekeyed_and_evicted(cli, api, members, lights):
    fleet = members.simulated(lights, 4)
    assert "4 of 4 members have" in cli("group rekey lights --wait 30")
    fleet.ask("loss 3 100")
    late = cli.run("group rekey lights --wait 1s", status=9)
    assert "lamp3" in late.stderr
    assert "\x1b" not in late.stderr
    status, shown = cli.on_terminal("group rekey lights --wait 2s")
    assert status == 9
    assert re.search(r"\x1b\[K.* \(\d+ s\)", shown)
    assert "lamp3" in names(cli.json("group members lights --behind true"), "device")
    assert "lamp3" in cli("findings --kind member_behind --group lights")
    assert names(cli.json("group rekeys"), "group") == ["lights"]

    epoch = api.epoch(lights)
    assert "lamp0 is a requester in lights" in cli.fails(7, "group grant lights lamp0 --roles responder")
    cli("group grant lights lamp0 --roles requester,responder,verifier")
    assert "rekeys 1 group (lights) with 3 other devices" in cli.fails(7, "device revoke lamp0")
    assert "shuts out 4 members" in cli.fails(7, "group delete lights", stdin="yes\n")
    narrower = "name,group,roles\nlamp1,lights,responder\n"
    assert "evicts 1 member and rekeys lights" in cli.fails(7, "device import -", stdin=narrower)
    status, shown = cli.on_terminal("group evict lights lamp2 lamp3", "\n")
    assert status == 7
    assert "evicts 2 members, and rekeys 2 others" in shown
    assert api.epoch(lights) == epoch

    assert cli.on_terminal("group evict lights lamp2 lamp3", "y\n")[0] == 0
    assert api.epoch(lights) == epoch + 1
    assert names(cli.json("group grants lights"), "device") == ["lamp0", "lamp1"]
    assert sorted(names(cli.json("group key-holders lights"), "device")) == ["lamp0", "lamp1"]
    assert max(names(cli.json("device keys lamp2"), "epoch")) == epoch


def test_a_device_from_enrolment_to_deletion(cli, api, lights, tmp_path):
    name, pem = "lamp 7 ?#%é", Certified.root().issue("lamp").pem
    cli("device enrol", name, "--credential", pem, "--location", "Hall")
    cli("group grant lights", name)
    assert "lights" in cli("device list --group lights --joined false").splitlines()[1]
    assert cli.json("device edit", name, "--title", "Lamp")["location"] == "Hall"
    assert cli.json("device impact", name)["granted_groups"] == ["lights"]
    assert cli.json("device contact", name)["last_contact"] is None
    (tmp_path / "psk").write_text(json.dumps(PskIdentity().enrolment()["psk"]))
    assert cli.json("device replace", name, "--yes", "--psk-file", tmp_path / "psk")["kind"] == "psk"
    assert re.search(r"^groups\n  GROUP .*\n  lights ", cli("device show", name), re.MULTILINE)
    assert not cli.json("device revoke --yes", name)["active"]
    cli("device delete --yes", name)
    cli.fails(6, "device enrol again --credential-file -", stdin=pem)
    cli("device enrol again --credential-file - --reinstate", stdin=pem)
    cli.fails(2, "device enrol keyless")
    assert names(api.items("/devices")) == ["again"]


def test_a_long_list_is_previewed_imported_listed_and_exported(cli, api, tmp_path):
    file, rows = (
        tmp_path / "list.csv",
        [[f"lamp{n:04}", credential(), "hall", "responder"] for n in range(1100)],
    )
    header = ["name", "credential", "group", "roles"]
    file.write_text(as_csv([*rows[:2], ["bad", "a1", "hall", "responder"]], header))
    assert re.search(r"^4 +credential ", cli("device import", file, status=6), re.MULTILINE)
    file.write_text(as_csv(rows, header), encoding="utf-16")
    preview = cli("device import --dry-run", file)
    assert "Devices: 1100 new" in preview
    assert "New groups: hall." in preview
    assert "100 more devices" in preview
    assert api.items("/devices") == []

    cli("device import", file)
    assert names(cli.json("device list")) == [row[0] for row in rows]
    assert len(cli("device list").splitlines()) == 1101
    assert len(cli.json("device list --limit 1001")) == 1001
    cli("device export --output", file)
    assert file.read_text() == cli("device export")
    assert cli.json("device import", file)["grants"] == {"created": 0, "changed": 0, "unchanged": 1100}


def test_pending_devices_are_approved_and_rejected(cli, api, client, lights):
    cli("enrolment open 5m")
    assert cli.json("enrolment show")["open"]
    for number in range(4):
        Initiator(api, client, Authenticator.ccs(new_key(), subject=f"new{number}")).finish()
    cli("enrolment close")
    first, second, *rest = cli.json("pending list")
    cli("pending approve", f"{first['id']}=lamp", "--grant", "lights=monitor")
    cli("pending reject --yes", second["id"])
    assert "enrols 2 devices" in cli.fails(7, "pending approve-all")
    cli("pending approve-all --yes --prefix x- --grant lights")
    expected = {f"x-{device['fingerprint']}": ["requester", "responder"] for device in rest}
    grants = {grant["device"]: grant["roles"] for grant in api.items("/groups/lights/grants")}
    assert grants == expected | {"lamp": ["monitor"]}
    assert cli.json("pending approve-all") == {"approved": []}


def test_issuers_are_added_and_deleted(cli, api):
    cli("ca add maker -", stdin=Certified.root().pem)
    cli("authorization-server add as --issuer i --audience a --key-file -", stdin="00" * 16 + "\n")
    for noun, name in [("ca", "maker"), ("authorization-server", "as")]:
        cli.fails(7, f"{noun} delete {name}")
        assert names(cli.json(f"{noun} list")) == [name]
        cli(f"{noun} delete {name} --yes")
        assert cli(f"{noun} list") == ""
    assert cli("identity show") == api.edhoc_credential().hex() + "\n"
    assert cli.json("identity list") == api.get("/identity")
    assert cli("identity list").split()[:3] == ["METHOD", "SUITE", "CREDENTIAL"]
    cli.fails(5, "identity show --suite 99")


def test_users_and_tokens(cli, server, lights):
    cli("user create root --role administrator", stdin=PASSWORD)
    cli("user create --role operator --groups lights fitter", stdin=PASSWORD)
    assert cli.json("whoami --user fitter", stdin=PASSWORD)["groups"] == ["lights"]
    assert cli.json("user edit fitter --all-groups")["groups"] is None
    cli("user change-password --user fitter", stdin=f"{PASSWORD}\n{PASSWORD}\n{PASSWORD}2\n")
    assert try_login(server, "fitter", f"{PASSWORD}2").is_success
    cli("user set-password fitter", stdin=f"{PASSWORD}3\n")
    cli("user disable fitter --yes")
    cli.fails(4, "whoami --user fitter", stdin=f"{PASSWORD}3")
    cli("user enable fitter")
    assert not cli.json("user show fitter")["disabled"]
    cli("user delete fitter --yes")
    assert names(cli.json("user list")) == ["root"]

    token = cli("token create ci --role auditor --user root", stdin=PASSWORD)
    assert server.database.sql("SELECT count(*) FROM sessions") == [(0,)]
    assert names(cli.json("token list")) == ["bootstrap", "ci"]
    assert cli("whoami --token-file -", stdin=token) == "ci: token with the role auditor\n"
    cli.fails(4, "group rekey lights", env={"KEYFOLD_TOKEN": token})
    cli("token revoke ci --yes")
    cli.fails(4, "whoami", env={"KEYFOLD_TOKEN": token})


def test_verify_names_the_first_altered_or_missing_record(cli, api, server, lights, tmp_path):
    for _ in range(4):
        api.rekey(lights)
    (tmp_path / "mark").write_text(cli("audit checkpoint"))
    assert "matches the checkpoint" in cli("audit verify --checkpoint", tmp_path / "mark")
    assert cli.json("audit chain")["ends_authentic"]
    exported = [json.loads(line) for line in cli("audit export --format jsonl --group lights").splitlines()]
    assert exported == cli.json("audit list --group lights --since 2020-01-01") != []
    [(altered,)] = server.database.sql("UPDATE audit SET actor = 'x' WHERE position = 4 RETURNING id")
    assert cli("audit verify", status=8).startswith(f"Record {altered}, at position 4, was altered.")
    server.database.sql("DELETE FROM audit WHERE position = 2")
    assert cli.json("audit verify", status=8)["faults"][0]["kind"] == "missing"


def test_following_the_log_outlasts_a_restart(cli, api, server, tmp_path):
    settings = [f"{key}={value}" for key, value in cli.env.items() if key.startswith("KEYFOLD_")]
    command = cli.command("audit follow --json --action group.*")
    follower = Process(["env", "-i", *settings, *command], tmp_path / "follow.log")
    try:
        follower.until(lambda: "Following" in follower.output, "it follows")
        api.create_group("before")
        api.enrol("lamp", credential=credential())
        server.restart()
        api.create_group("after")
        follower.until(lambda: '"after"' in follower.output, "the last record comes")
        assert names(follower.lines(), "group") == ["before", "after"]
    finally:
        follower.close()
