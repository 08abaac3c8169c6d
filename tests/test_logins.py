"""Sessions, their cookies, CSRF and throttling."""

import pytest

from harness.accounts import PASSWORD, add_user, caller, log_in, try_login

WRONG = "not the password"


@pytest.fixture
def browser(server):
    add_user(server, "root")
    return log_in(server, "root")


def test_a_login_lasts_through_a_restart_and_until_logout(server, api, browser):
    cookie = try_login(server, "root").headers["set-cookie"]
    assert set(cookie.split("; ")[1:]) == {"Path=/", "HttpOnly", "SameSite=Lax"}
    server.restart()
    kept = {"Cookie": f"other=1; keyfold_session={browser.cookies['keyfold_session']}"}
    assert caller(server).get("/me", headers=kept).json()["name"] == "root"
    assert browser.post("/logout").status_code == 204
    assert not browser.cookies
    assert caller(server).get("/me", headers=kept).status_code == 401
    for action in ("login.succeeded", "login.ended"):
        record = api.items("/audit", action=action)[0]
        assert (record["actor"], record["source"].split(":")[0]) == ("user:root", "127.0.0.1")


def test_use_keeps_a_login_from_going_idle_but_not_from_expiring(server, browser):
    def after(minutes):
        server.database.sql(
            "UPDATE sessions SET seen_at = seen_at - make_interval(mins => %s),"
            " expires_at = expires_at - make_interval(mins => %s)",
            minutes,
            minutes,
        )
        return browser.get("/me").status_code

    assert [after(50) for _ in range(15)] == [200] * 14 + [401]
    browser = log_in(server, "root")
    assert after(61) == 401


def test_an_event_stream_does_not_keep_a_login_from_going_idle(server, browser):
    age = "UPDATE sessions SET seen_at = seen_at - interval '40 minutes'"
    server.database.sql(age)
    with browser.stream("GET", "/events", headers={"Accept": "text/event-stream"}) as events:
        assert events.status_code == 200
        server.database.sql(age)
        events.read()
    assert browser.get("/me").status_code == 401


def test_a_new_password_needs_the_old_one_and_ends_every_login(server, browser):
    other, new = log_in(server, "root"), "another long password"
    assert browser.put("/me/password", json={"current_password": WRONG, "password": new}).status_code == 422
    assert browser.put("/me/password", json={"current_password": PASSWORD, "password": new}).is_success
    assert [each.get("/me").status_code for each in (browser, other)] == [401, 401]
    assert [try_login(server, "root", each).status_code for each in (PASSWORD, new)] == [401, 200]


def test_a_change_by_cookie_needs_the_sessions_own_token_and_our_origin(server, api, lights, browser):
    token, path = browser.headers.pop("X-CSRF-Token"), "/groups/lights/rekey"
    refused = [
        {},
        {"X-CSRF-Token": log_in(server, "root").headers["X-CSRF-Token"]},
        {"X-CSRF-Token": token, "Origin": "http://127.0.0.1:1"},
        {"X-CSRF-Token": token, "Origin": "null"},
        {"X-CSRF-Token": token, "Sec-Fetch-Site": "same-site"},
    ]
    for headers in refused:
        assert browser.post(path, headers=headers).status_code == 403, headers
    assert browser.post(path, data={"csrf_token": "0" * 64}).status_code == 403
    assert api.epoch(lights) == 0
    assert browser.post(path, headers={"X-CSRF-Token": token, "Origin": f"http://{server.http}"}).is_success
    assert browser.post(path, data={"csrf_token": token}).is_success

    body, foreign = {"name": "root", "password": PASSWORD}, {"Origin": "http://127.0.0.1:1"}
    assert caller(server).post("/login", json=body, headers=foreign).status_code == 403


def test_failed_logins_are_throttled_and_recorded_alike_whether_or_not_the_name_exists(server, api):
    add_user(server, "root")
    add_user(server, "former", "operator")
    api.call("PATCH", "/users/former", 200, json={"disabled": True})

    def answers(name, password):
        return [try_login(server, name, password, "127.0.0.2").json() for _ in range(6)]

    known = answers("root", WRONG)
    assert [answer["status"] for answer in known] == [401] * 5 + [429]
    assert answers("nobody", WRONG) == answers("former", PASSWORD) == known
    assert try_login(server, "root", PASSWORD, "127.0.0.2").status_code == 429
    assert try_login(server, "root", PASSWORD, "127.0.0.3").status_code == 200
    records = api.items("/audit", action="login.failed")
    assert {r["source"].split(":")[0] for r in records} == {"127.0.0.2"}
    assert {r["detail"]["reason"] for r in records} == {
        "wrong password",
        "unknown name",
        "disabled",
        "throttled",
    }


def test_failures_from_many_places_do_not_shut_out_the_usual_one(server, browser):
    statuses = [try_login(server, "root", WRONG, f"127.0.1.{n}").status_code for n in range(1, 21)]
    assert 429 in statuses
    assert try_login(server, "root").status_code == 200
