"""The wall clock is set back, or set ahead and put right."""

import datetime
import time

import cbor2
import pytest
from aiocoap import CREATED, FORBIDDEN, GET
from aiocoap.numbers import TransportTuning

from harness.accounts import add_token, add_user, log_in
from harness.clock import HOUR, MINUTE, YEAR, Clock
from harness.control import join_with, next_call, take_key
from harness.identity import PskIdentity
from harness.succession import rewind, second_server
from harness.tokens import AuthorizationServer
from harness.waiting import eventually, wait_until
from harness.wire import SENDER_ROLES, Param

PATH = "/ace-group/lights"


def steps(api):
    """Oldest first."""
    records = sorted(api.items("/audit", action="clock.stepped"), key=lambda record: record["id"])
    return [(record["detail"]["clock"], round(record["detail"]["seconds"] / MINUTE)) for record in records]


def set_clock(clock, api, offset):
    """Returns once the server has acted on it."""
    before = len(steps(api))
    clock.set(offset)
    wait_until(lambda: len(steps(api)) > before, "the step is noticed")


def messages(api, kind):
    return [finding["message"] for finding in api.items("/findings", kind=kind)]


def causes(api, group):
    return [epoch["cause"] for epoch in reversed(api.items(f"/groups/{group}/epochs"))]


def is_about_now(text):
    return abs(datetime.datetime.fromisoformat(text).timestamp() - time.time()) < HOUR


async def test_aiocoap_takes_every_notification_whatever_the_clock_does(server, clock, api, fleet, lights):
    switch, lamp = fleet.device("switch", lights), fleet.device("lamp", lights)
    stolen = await switch.join(lights)
    await lamp.join(lights)
    observation = await lamp.observe(lights)
    clock.step(-MINUTE)
    api.evict(lights, "switch")
    await observation.reaches(3)
    assert stolen.sender_id in lamp.groups[lights].stale

    # Ten minutes are over half of what Observe values from the clock could count.
    for offset, restarts in [(10 * MINUTE, False), (9 * MINUTE, True), (20 * MINUTE, True)]:
        clock.set(offset)
        if restarts:
            server.restart()
        await observation.reaches(api.rekey(lights))
    await eventually(lambda: api.members(lights)["lamp"]["confirmed_epoch"] == 6, "it is confirmed")


def test_observe_values_grow_from_one_server_to_the_next(server, clock, api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    lamp.join(lights)
    lamp.observe(PATH)
    values = []
    for _ in range(3):
        api.rekey(lights)
        outer = lamp.client.receive().message
        lamp.client.acknowledge(outer)
        values.append(outer.opt.observe)
        wait_until(lambda: not api.members(lights)["lamp"]["behind"], "the ACK is saved")
        server.kill()
        clock.step(-MINUTE)
        server.start()
    assert values == sorted(set(values))


async def test_after_a_restore_a_notification_is_repeated_once_its_order_is_certain(
    server, api, fleet, lights, monkeypatch
):
    """aiocoap acknowledges and drops one whose Partial IV has jumped, until 128 seconds have passed."""
    lamp = fleet.device("lamp", lights)
    await lamp.join(lights)
    observation = await lamp.observe(lights)
    # At this age, the channel's jump is three quarters of what 24 bits can show.
    server.database.sql("UPDATE channels SET sequence_origin = sequence_origin - %s", 3 * 2**16)
    rewind(server)
    epoch = api.epoch(lights)
    await eventually(lambda: api.members(lights)["lamp"]["acknowledged_epoch"] == epoch, "it is acknowledged")
    assert (observation.notifications, api.members(lights)["lamp"]["confirmed"]) == ([], False)

    waits = "SELECT repeat_at = ordered_at AND ordered_at > now() + interval '1 minute' FROM observations"
    await eventually(lambda: server.database.sql(waits) == [(True,)], "a repeat is planned")
    monkeypatch.setattr(TransportTuning, "OBSERVATION_RESET_TIME", 0)
    server.kill()
    server.database.sql("UPDATE observations SET repeat_at = now(), ordered_at = now()")
    server.start()
    await observation.reaches(epoch)
    await eventually(lambda: api.members(lights)["lamp"]["confirmed_epoch"] == epoch, "it is confirmed")


@pytest.mark.parametrize("running", [True, False], ids=["running", "stopped"])
def test_keys_that_were_made_a_year_ahead_are_replaced_and_the_schedule_goes_on(
    server, clock, api, fleet, running
):
    api.create_group("scheduled", rekey_interval=1)
    api.create_group("lights")
    set_clock(clock, api, YEAR)
    wait_until(lambda: causes(api, "lights") == ["creation", "expiry"], "the key has expired")
    if running:
        set_clock(clock, api, 0)
    else:
        server.kill()
        clock.set(0)
        server.start()

    wait_until(lambda: causes(api, "lights") == ["creation", "expiry", "clock"], "the key is replaced")
    wait_until(lambda: "clock" in causes(api, "scheduled")[:-1], "the schedule goes on")
    wait_until(lambda: len(steps(api)) == 2, "both steps are recorded")
    assert steps(api) == [("both", YEAR // MINUTE), ("both" if running else "database", -YEAR // MINUTE)]
    assert all(is_about_now(epoch["created_at"]) for epoch in api.items("/groups/lights/epochs"))
    [stepped], [misdated] = messages(api, "clock_stepped"), messages(api, "keys_misdated")
    assert "set back by 36" in stepped
    assert misdated.startswith("Keys were dated 36")
    assert messages(api, "clocks_disagree") == []

    lamp = fleet.raw_device("lamp", "lights")
    lamp.join("lights")
    key = cbor2.loads(lamp.request(GET, PATH).payload)
    assert abs(key[Param.EXP] - key[Param.EXI] - time.time()) < HOUR


def test_a_server_whose_clock_alone_is_wrong_says_so_and_does_not_fight_the_other(
    server, api, new_server, tmp_path
):
    own = Clock(tmp_path / "offset")
    api.create_group("lights")
    own.set(YEAR)
    second_server(server, new_server, env=own.env)
    wait_until(lambda: messages(api, "clocks_disagree"), "the difference is found")
    assert "ahead of the database's" in messages(api, "clocks_disagree")[0]
    assert len(api.items("/audit", action="clock.disagreed")) == 1
    set_clock(own, api, 0)
    assert steps(api) == [("server", -YEAR // MINUTE)]
    wait_until(lambda: not messages(api, "clocks_disagree"), "the clocks agree")
    assert causes(api, "lights") == ["creation"]


def test_two_servers_go_on_delivering_after_a_year_there_and_back(
    server, clock, api, new_server, new_fleet, lights
):
    second = second_server(server, new_server)
    lamp = new_fleet(server).raw_device("lamp", lights, identity=PskIdentity())
    lamp.join(lights)
    registration = lamp.observe(PATH)
    recorded = "SELECT count(*) FROM audit WHERE action = 'clock.stepped'"
    clock.set(YEAR)
    wait_until(lambda: server.database.sql(recorded)[0][0] >= 2, "both notice")
    clock.set(0)
    wait_until(lambda: server.database.sql(recorded)[0][0] >= 4, "both notice")
    wait_until(lambda: server.database.sql("SELECT count(*) FROM servers") == [(2,)], "both are there")
    wait_until(lambda: second.api.anonymous.get("/readyz").is_success, "the second is ready")
    wait_until(lambda: api.http.post("/groups/lights/rekey").is_success, "the first rekeys")
    epoch = api.epoch(lights)
    while cbor2.loads(lamp.notification(registration).payload)[Param.NUM] < epoch:
        pass


def test_what_was_granted_a_year_ahead_does_not_last_a_year_longer(server, clock, api, fleet, lights):
    add_user(server, "ada")
    set_clock(clock, api, YEAR)
    log_in(server, "ada")
    add_token(server, "script", "auditor", expires_in=HOUR)
    api.call("PUT", "/enrolment-window", 200, json={"seconds": 600})
    fleet.raw_device("lamp", lights).join(lights)
    api.rekey(lights)
    set_clock(clock, api, 0)

    for table, column in [
        ("sessions", "expires_at"),
        ("api_tokens", "expires_at"),
        ("enrolment_window", "closes_at"),
        ("signature_keys", "ended_at"),
        ("members", "joined_at"),
        ("channels", "created_at"),
        ("servers", "seen_at"),
        ("alarms", "ends_at"),
    ]:
        soon = f"SELECT max({column}) < now() + interval '8 days' FROM {table}"
        assert server.database.sql(soon) == [(True,)], table


def test_a_wait_to_try_again_does_not_grow_when_the_clock_is_set_back(clock, api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    join_with(lamp, lights)
    epoch = api.rekey(lights)
    for _ in range(3):
        next_call(lamp).answer(FORBIDDEN)
    wait_until(lambda: api.members(lights)["lamp"]["failures"] == 3, "the server waits")
    clock.set(-30 * MINUTE)
    assert take_key(lamp)[Param.NUM] == epoch


def test_an_eviction_a_year_ahead_does_not_void_a_years_tokens(clock, api, fleet, lights):
    issuer, scope = AuthorizationServer(), {lights: SENDER_ROLES}
    issuer.register(api)
    old = issuer.issue("lamp", scope, exp=int(time.time()) + 2 * YEAR)
    old.post(fleet.client()).device().join(lights)
    set_clock(clock, api, YEAR)
    api.evict(lights, "lamp")
    set_clock(clock, api, 0)
    assert old.post(fleet.client()).response.code != CREATED
    wait_until(
        lambda: issuer.issue("lamp", scope).post(fleet.client()).response.code == CREATED, "a new one counts"
    )


def test_a_clock_that_is_a_year_behind_lets_no_void_token_in_again(server, clock, api, fleet, lights):
    issuer = AuthorizationServer()
    issuer.register(api)
    old = issuer.issue("lamp", {lights: SENDER_ROLES})
    old.post(fleet.client()).device().join(lights)
    api.evict(lights, "lamp")
    for offset in (-YEAR, 0):
        set_clock(clock, api, offset)
        assert old.post(fleet.client()).response.code != CREATED
    # The key that was made a year behind may or may not have been replaced by now.
    earlier = api.items("/groups/lights/epochs")[-3:]
    assert [epoch["cause"] for epoch in earlier] == ["eviction", "join", "creation"]
    assert all(is_about_now(epoch["created_at"]) for epoch in earlier)


def test_retention_removes_nothing_on_the_word_of_a_clock_that_has_just_jumped(server, clock, api, lights):
    server.flags += ["--audit-retention", "30d"]
    clock.set(YEAR)
    server.restart()
    wait_until(lambda: api.epoch(lights) == 1, "the server has done its first chores")
    assert len(api.items("/audit", action="group.created")) == 1

    # After a day, the time is taken to be right.
    server.kill()
    server.database.sql("UPDATE clock SET steady_since = steady_since - interval '1 day'")
    server.start()
    wait_until(lambda: not api.items("/audit", action="group.created"), "the old record is gone")


def test_a_record_that_is_dated_ahead_does_not_stop_retention(server, clock, api):
    set_clock(clock, api, YEAR)
    set_clock(clock, api, 0)
    api.create_group("lights")
    server.flags += ["--audit-retention", "1s"]
    server.restart()
    wait_until(lambda: not api.items("/audit", action="group.created"), "the later record is gone")
    assert api.call("POST", "/audit/verify", 200, json={})["intact"]


def test_a_backup_that_is_dated_ahead_neither_delays_the_next_nor_outlives_it(new_server, tmp_path):
    folder = tmp_path / "backups"
    folder.mkdir()
    ahead, older = (folder / f"keyfold-{year}0101T000000Z.backup" for year in (2999, 2020))
    ahead.touch()
    older.touch()
    new_server(flags=["--backup-dir", str(folder), "--backup-keep", "2"]).start()
    wait_until(lambda: not ahead.exists(), "a new backup has taken its place")
    assert older.exists()
    assert len(list(folder.iterdir())) == 2
