"""Users, API tokens, the first administrator and a lost password."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor

from harness.accounts import PASSWORD, add_token, add_user, caller, log_in, shell, try_login

NEW = "another long password"


def setup_tokens(server):
    return re.findall(rf"http://{server.http}/setup\?token=(\S+)", server.log)


def set_up(server, token, name="root", password=PASSWORD):
    return caller(server).post("/setup", json={"token": token, "name": name, "password": password})


def test_a_change_to_a_user_counts_from_the_next_request_on_another_server(server, api, lights, new_server):
    other = new_server(database=server.database)
    shutil.copytree(server.data_dir, other.data_dir)
    other.start()
    add_user(server, "night", "operator")
    browser = log_in(other, "NIGHT")
    changes = [
        ({"groups": ["blinds"]}, 403),
        ({"role": "operator"}, 403),
        ({"groups": None}, 200),
        ({"role": "auditor"}, 403),
        ({"disabled": True}, 401),
        ({"disabled": False}, 401),
    ]
    for change, status in changes:
        api.call("PATCH", "/users/night", 200, json=change)
        assert browser.post("/groups/lights/rekey").status_code == status, change
    browser = log_in(other, "night")
    api.call("DELETE", "/users/night", 204)
    assert browser.get("/me").status_code == 401
    assert api.items("/users") == []
    records = [record for record in api.items("/audit") if record["action"].startswith("user.")]
    assert [r["action"] for r in records] == ["user.deleted", *["user.changed"] * 6, "user.created"]
    assert all(r["actor"] == "token:bootstrap" and r["source"].startswith("127.0.0.1:") for r in records)
    assert len(api.items("/audit", action="access.refused")) == 3


def test_an_unusable_account_is_refused_with_the_cause(server, api):
    add_user(server, "root")
    good = {"name": "new", "password": PASSWORD, "role": "operator"}
    faults = [
        ({"name": "ROOT"}, 409, "already"),
        ({"name": "a/b"}, 422, "name"),
        ({"name": "a\0"}, 422, "name"),
        ({"password": "short"}, 422, "12 to 256"),
        ({"role": "king"}, 422, "auditor"),
        ({"groups": []}, 422, "null for all"),
        ({"groups": ["a\0"]}, 422, "group"),
        ({"role": "administrator", "groups": ["lights"]}, 422, "cannot be limited"),
    ]
    for fault, status, cause in faults:
        assert cause in api.call("POST", "/users", status, json=good | fault)["detail"]
    assert [user["name"] for user in api.items("/users")] == ["root"]


def test_the_last_administrator_stays_even_when_all_are_removed_at_once(server, api):
    names = [add_user(server, f"admin{number}")["name"] for number in range(4)]
    with ThreadPoolExecutor(4) as pool:
        statuses = pool.map(lambda name: api.http.delete(f"/users/{name}").status_code, names)
    assert sorted(statuses) == [204, 204, 204, 409]
    [last] = api.items("/users")
    for change in ({"role": "operator"}, {"disabled": True}):
        assert "last administrator" in api.call("PATCH", f"/users/{last['name']}", 409, json=change)["detail"]


def test_a_token_has_its_rights_until_it_expires_or_is_revoked(server, api, lights):
    api.create_group("blinds")
    script = caller(server, add_token(server, "script", "operator", groups=[lights]))
    me = {"name": "script", "kind": "token", "role": "operator", "groups": [lights], "csrf_token": None}
    assert script.get("/me").json() == me
    assert [group["name"] for group in script.get("/groups").json()["items"]] == [lights]
    api.call("POST", "/tokens", 409, json={"name": "script", "role": "auditor"})
    api.call("DELETE", "/tokens/script", 204)
    assert script.get("/me").status_code == 401

    script = caller(server, add_token(server, "script", "auditor", expires_in=3600))
    assert script.get("/me").status_code == 200
    server.database.sql("UPDATE api_tokens SET expires_at = expires_at - interval '1 hour'")
    assert script.get("/me").status_code == 401


def test_a_tokens_use_is_noted_without_a_write_for_each_request(server, api):
    script = caller(server, add_token(server, "script", "auditor"))

    def last_use():
        return api.items("/tokens")[1]["last_used_at"]

    assert last_use() is None
    script.get("/me")
    first = last_use()
    script.get("/me")
    assert last_use() == first is not None


def test_no_password_token_or_cookie_is_stored_listed_or_logged(new_server):
    """Invariant 7."""
    server = new_server(env={"RUST_LOG": "trace"})
    server.start()
    add_user(server, "root")
    token, browser = add_token(server, "script", "auditor"), log_in(server, "root")
    assert try_login(server, "typed-in-the-wrong-field", NEW).status_code == 401
    secrets = [PASSWORD, NEW, "typed-in-the-wrong-field", token, browser.cookies["keyfold_session"]]
    dump = server.database.dump()
    assert "$argon2id$" in dump
    listed = "".join(browser.get(path).text for path in ("/users", "/tokens", "/audit", "/me"))
    assert "argon2" not in listed
    text = dump + listed + server.log
    assert [secret for secret in secrets if secret in text or secret.encode().hex() in text] == []


def test_the_setup_link_creates_one_administrator_once(new_server):
    server = new_server()
    del server.env["KEYFOLD_BOOTSTRAP_TOKEN"]
    server.start()
    server.restart()
    first, second = setup_tokens(server)
    assert second not in server.database.dump()
    assert set_up(server, "wrong").status_code == 401
    assert set_up(server, second, password="short").status_code == 422
    with ThreadPoolExecutor(2) as pool:
        answers = pool.map(lambda name: set_up(server, second, name), ["root", "rival"])
    won, lost = sorted(answers, key=lambda answer: answer.status_code)
    assert (won.status_code, lost.status_code) == (201, 401)
    assert won.json()["role"] == "administrator"
    assert "keyfold_session" in won.cookies
    assert set_up(server, first, "late").status_code == 401

    server.env["KEYFOLD_BOOTSTRAP_TOKEN"] = server.token
    server.restart()
    assert len(setup_tokens(server)) == 2
    assert server.api.http.get("/me").status_code == 401


def test_a_link_is_printed_only_once_the_bootstrap_token_is_revoked_and_it_expires(server, api):
    assert setup_tokens(server) == []
    api.call("DELETE", "/tokens/bootstrap", 204)
    server.restart()
    assert api.http.get("/me").status_code == 401
    [token] = setup_tokens(server)
    server.database.sql("UPDATE setup_links SET expires_at = expires_at - interval '24 hours'")
    assert set_up(server, token).status_code == 401


def test_the_shell_resets_a_password_whether_or_not_the_private_cluster_runs(private_server):
    server = private_server
    add_user(server, "root")
    browser = log_in(server, "root")
    reset = ("reset-password", "--data-dir", server.data_dir, "root")
    assert shell(*reset, stdin=f"{NEW}\r\n").returncode == 0
    assert browser.get("/me").status_code == 401
    log_in(server, "root", NEW)

    assert server.terminate() == 0
    assert shell(*reset, stdin=PASSWORD).returncode == 0
    assert server.private_cluster.pid() is None
    server.start()
    log_in(server, "root")
    assert [record["actor"] for record in server.api.items("/audit", action="user.changed")] == ["shell"] * 2


def test_the_shell_reaches_another_database_and_ends_a_lockout(server):
    add_user(server, "root")
    assert [try_login(server, "root", NEW).status_code for _ in range(6)][-1] == 429
    reset = ("reset-password", "--data-dir", server.data_dir, "--database-url", server.database.url)
    assert "the administrators are root" in shell(*reset, "admin", stdin=NEW).stderr
    assert "no line for: New password" in shell(*reset, "root").stderr
    assert "12 to 256" in shell(*reset, "root", stdin="\n").stderr
    assert shell(*reset, "root", stdin=NEW).returncode == 0
    log_in(server, "root", NEW)


def test_the_shell_creates_nothing_in_the_wrong_directory(tmp_path):
    result = shell("reset-password", "--data-dir", tmp_path / "missing", "root", stdin=NEW)
    assert result.returncode == 1
    assert "there is no database" in result.stderr
    assert list(tmp_path.iterdir()) == []
