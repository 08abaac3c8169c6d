"""What each release stored opens whole, and its devices carry on (docs/releases.md)."""

import datetime
import os
import tempfile
import time
from pathlib import Path

import cbor2
import pytest
from aiocoap import FORBIDDEN, GET, NOT_FOUND, UNAUTHORIZED, Message, oscore

from harness.accounts import caller, log_in, shell
from harness.clock import Clock
from harness.identity import EdhocIdentity, PskIdentity
from harness.member import Member, Members
from harness.postgres import running_cluster
from harness.waiting import eventually
from harness.wire import Key, Param
from released import addresses, devices, releases
from released.building import LIGHTS, sent_by
from released.data import Recording, lost_answers, lost_rows, tables_of

# What any start changes. `None` is a table whose rows are meant to go.
AT_A_START = {
    "announcements": None,
    "servers": None,
    "setup_links": None,
    # Past their age.
    "sessions": None,
    "signature_keys": None,
    # Records move to audit_linked, and are compared as rows of audit.
    "audit_unlinked": None,
    "audit": {"position", "link"},
    "audit_chain": {"head_position", "head_link", "tag"},
    "api_tokens": {"last_used_at"},
    "certificate_expiries": {"unread", "expires_at"},
    "channels": {"term", "next_sequence"},
    "epochs": {"unicast_at", "completed_at", "behind", "overdue"},
    "installation": {"lineage"},
    "observations": {"server", "failures", "retry_at"},
}
AT_A_RESTORE = AT_A_START | {
    "challenges": None,
    "key_trees": None,
    "groups": {"epoch", "gid", "sealed_secret", "keyed_at", "expires_at", "sender_ids_issued"},
}
CHANGING_FIELDS = {"last_used_at"}


@pytest.fixture(params=releases(), ids=lambda release: release.name)
def recording(request):
    return Recording(request.param)


@pytest.fixture
def reserved():
    with addresses.reserved():
        yield


@pytest.fixture
def database(request, monkeypatch):
    """`None` stands for the private cluster."""
    if request.param == "private":
        yield None
    elif request.param == "external":
        with request.getfixturevalue("cluster").database() as database:
            yield database
    else:
        with tempfile.TemporaryDirectory() as folder:
            # Postgres reads the clock as another user.
            os.chmod(folder, 0o711)
            clock = Clock(Path(folder, "clock"))
            clock.set(int(datetime.datetime(2050, 1, 1).timestamp() - time.time()))
            for name, value in clock.env.items():
                monkeypatch.setenv(name, value)
            with running_cluster() as cluster, cluster.database() as database:
                yield database


def test_the_recording_has_something_in_every_table(recording, cluster):
    with cluster.database() as database:
        loaded = recording.load(database)
    assert "groups" in loaded
    assert [table for table, rows in loaded.items() if not rows] == []


@pytest.mark.parametrize("database", ["private", "external", "in 2050"], indirect=True)
async def test_an_upgrade_in_place_keeps_all_and_the_main_job_runs(
    reserved, recording, database, new_server, new_fleet, tmp_path
):
    server = new_server(database=database)
    recording.become(server)
    before = recording.load(database) if database else recording.load_private(server.private_cluster)
    fleet = new_fleet(server)
    observer = devices.wake_raw(recording.devices["observer"], fleet.client())
    addresses.move_observer(observer.client)
    server.start()

    # It is no rewind, and no group is rekeyed.
    after = tables_of(server)
    assert list(lost_rows(before, after, AT_A_START)) == []
    assert [len(after[table]) for table in ("rewinds", "epochs")] == [
        len(before[t]) for t in ("rewinds", "epochs")
    ]
    answers = recording.site["answers"]
    now = {
        path: (server.api.items if isinstance(old, list) else server.api.get)(path)
        for path, old in answers.items()
    }
    now["/audit"] = now["/audit"][-len(answers["/audit"]) :]
    now["/status"]["version"] = answers["/status"]["version"]
    assert list(lost_answers(answers, now, CHANGING_FIELDS)) == []
    assert [f for f in server.api.items("/findings") if f["severity"] == "critical"] == []

    await carry_on(recording, server, fleet, observer, tmp_path, same_key=True)
    # The release took Observe values from the clock, and its observers compare the next with those.
    [(migrated_at,)] = server.database.sql("SELECT installed_on FROM _sqlx_migrations WHERE version = 13")
    last = int(migrated_at.timestamp() - 60) * 15625
    values = [r.message.opt.observe for r in observer.client.history if r.message.opt.observe is not None]
    assert {0 < (value - last) % 2**24 < 2**22 for value in values} == {True}
    # A rewind would have cost this group what is left of its 255 Sender IDs.
    fleet.raw_device("meter-2", "small", identity=PskIdentity()).join("small")
    assert len(server.api.items("/audit", action="database.rewound")) == len(before["rewinds"])


async def test_a_backup_restores_and_the_main_job_runs(
    reserved, recording, cluster, new_server, new_fleet, tmp_path
):
    with cluster.database() as database:
        before = recording.load(database)
    server = new_server(database=None)
    recording.become(server)
    restored = shell("restore", "--data-dir", server.data_dir, recording.backup)
    assert restored.returncode == 0, restored.stderr
    fleet = new_fleet(server)
    observer = devices.wake_raw(recording.devices["observer"], fleet.client())
    addresses.move_observer(observer.client)
    server.start()

    # The backup is older than the record of its making.
    before["audit"] = [record for record in before["audit"] if record["action"] != "backup.made"]
    assert list(lost_rows(before, tables_of(server), AT_A_RESTORE)) == []
    await carry_on(recording, server, fleet, observer, tmp_path, same_key=False)


async def carry_on(recording, server, fleet, observer, tmp_path, *, same_key):
    check_operators(recording, server)
    address, credential = (server.coap_host, server.port), server.api.edhoc_credential()
    woken = {
        name: await devices.wake(saved, address, credential) for name, saved in recording.devices.items()
    }
    try:
        await check_old_channels(server, woken, same_key)
        with Members(server, tmp_path) as members:
            await check_members(recording, members, woken["lamp"])
        await run_the_main_job(server, fleet, woken)
        check_observer(recording.devices["observer"], observer, server.api.epoch("lights"))
    finally:
        for device in woken.values():
            await device.close()


def check_operators(recording, server):
    assert log_in(server, "caretaker").get("/me").json()["groups"] == ["lights"]
    assert caller(server, recording.site["withdrawn_token"]).get("/me").status_code == 401
    verdict = server.api.call("POST", "/audit/verify", 200, json={"checkpoint": recording.site["checkpoint"]})
    assert verdict["intact"], verdict


async def check_old_channels(server, woken, same_key):
    """From EDHOC, a pre-shared secret and an access token, each without a new handshake."""
    for name in ("switch", "lamp", "sensor", "blind-2"):
        [(group, held)] = woken[name].groups.items()
        epoch, secret, sender_id = held.num, held.master_secret, held.sender_id
        held.apply(await woken[name].get(f"/ace-group/{group}/nodes/{name}"))
        assert (held.num == epoch, held.master_secret == secret) == (same_key, same_key)
        assert (held.num, held.sender_id) == (server.api.epoch(group), sender_id)
    assert server.api.metric("keyfold_handshakes_total") == 0

    assert (await woken["evicted"].request(GET, LIGHTS)).code == FORBIDDEN
    with pytest.raises(oscore.NotAProtectedMessage) as refusal:
        await woken["stolen"].request(GET, LIGHTS)
    assert refusal.value.plain_message.code == UNAUTHORIZED


async def check_members(recording, members, lamp):
    """Old state directories serve the new `keyfold member`, with no new join."""
    api, at_lamp = members.server.api, lamp.groups["lights"]
    await lamp.fetch_credentials("lights")
    joins, states = api.metric("keyfold_joins_total"), {}
    for name, saved in recording.site["members"].items():
        states[name] = member = Member(members, name)
        recording.copy_member(name, member.state)
        assert list(lost_answers(saved["status"], member.status(), set())) == []
        if saved["number"] is None:
            continue
        datagram = sent_by(member)
        assert at_lamp.unprotect(datagram) == b"on"
        is_same_key = at_lamp.num == saved["status"]["epoch"]
        assert not is_same_key or devices.partial_iv(Message.decode(datagram)) > saved["number"], (
            "invariant 2"
        )

    # A new key shows that each can still reach the manager.
    api.rekey("lights")
    uri = members.address()
    listener = states["member-psk"].listen("lights", uri)
    for name in ("member-edhoc", "member-token"):
        [response] = states[name].send("lights", uri, name)
        assert response["payload"] == "member-psk"
    listener.shows("status", epoch=api.rekey("lights"))
    assert api.metric("keyfold_joins_total") == joins


async def run_the_main_job(server, fleet, woken):
    api = server.api
    switch, lamp, sensor = old = [woken[name] for name in ("switch", "lamp", "sensor")]
    at_switch, at_lamp, at_sensor = (device.groups["lights"] for device in old)
    watching = {device: await device.observe("lights") for device in old}

    async def follow(*followers):
        for device in followers:
            await watching[device].reaches(api.epoch("lights"))
            await device.fetch_credentials("lights")

    # Join. No Sender ID of the release's is given out again (invariant 3).
    rows = tables_of(server)
    [lights] = (group["id"] for group in rows["groups"] if group["name"] == "lights")
    taken = {bytes.fromhex(row["sender_id"][2:]) for row in rows["sender_ids"] if row["group_id"] == lights}
    assert at_switch.sender_id in taken
    dimmer = fleet.device("dimmer", "lights", identity=EdhocIdentity(kid=b"new"))
    at_dimmer = await dimmer.join("lights")
    assert at_dimmer.sender_id not in taken
    await follow(*old)

    # Talk.
    message = at_switch.protect(b"on")
    assert at_lamp.unprotect(message) == at_sensor.unprotect(message) == at_dimmer.unprotect(message) == b"on"
    assert at_switch.unprotect(at_dimmer.protect(b"dim", pairwise_to=at_switch.sender_id)) == b"dim"

    # Evict. The sensor cannot read, even knowing the new Gid (invariant 4).
    api.evict("lights", "sensor")
    await follow(switch, lamp)
    assert (await watching[sensor].ends()).code == NOT_FOUND
    message = at_switch.protect(b"off")
    assert at_lamp.unprotect(message) == b"off"
    at_sensor.material[Key.CONTEXT_ID] = at_switch.gid
    with pytest.raises(oscore.ProtectionInvalid):
        at_sensor.unprotect(message)

    # Rekey, in every group.
    for group in api.items("/groups"):
        assert api.rekey(group["name"]) > group["epoch"]
    await follow(switch, lamp)

    # kill -9 loses nothing (invariant 1), and channels and observations go on.
    def delivered():
        members = api.members("lights")
        return {members[name]["delivered_epoch"] for name in ("switch", "lamp")} == {at_lamp.num}

    await eventually(delivered, "both deliveries are recorded")
    groups = api.items("/groups")
    server.restart()
    assert api.items("/groups") == groups
    assert (await sensor.request(GET, LIGHTS)).code == FORBIDDEN
    api.rekey("lights")
    await follow(switch, lamp)
    assert at_lamp.unprotect(at_switch.protect(b"on again")) == b"on again"

    # The credential that the release enrolled makes a new channel too.
    await switch.connect()
    assert await switch.get(f"{LIGHTS}/num") == at_lamp.num


def check_observer(saved, observer, epoch):
    """It registered with the release, and has asked for nothing since."""
    token, number = saved["registration"]
    registration = observer.protect(GET, LIGHTS, piv=number, observe=0)
    registration.outer.token = token
    while cbor2.loads(observer.notification(registration).payload)[Param.NUM] < epoch:
        pass
    assert min(devices.manager_numbers(observer.client)) > saved["manager_number"], "invariant 2"
