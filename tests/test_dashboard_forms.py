"""What the dashboard's forms do, and what they say first."""

import re
import shutil
from html import unescape

import pytest

from harness.accounts import PASSWORD, try_login
from harness.browser import visitor
from harness.certificates import Certified
from harness.identity import PskIdentity
from harness.initiator import Authenticator, Initiator, new_key
from harness.lists import as_csv, credential
from harness.raw_device import RawDevice
from harness.rewinds import record
from harness.signing import altered, join, request
from harness.tokens import AuthorizationServer


@pytest.fixture
def admin(server):
    return visitor(server, "admin")


def text(response):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", response.text)).split())


def values(response):
    """What a browser would send from the page's inputs, checkboxes aside."""
    inputs = re.findall(r'<input type="(?:text|hidden)"[^>]*name="(\w+)"[^>]*value="([^"]*)"', response.text)
    return {name: unescape(value) for name, value in inputs}


def done(client, url, **fields):
    response = client.post(url, data=fields)
    assert response.status_code == 303, text(response)


def test_a_group_is_created_edited_rekeyed_deactivated_and_deleted(api, admin):
    done(admin, "/new-group", name="hall", sign_alg="ES256", mode="group", key_lifetime="12 hours")
    group = api.get("/groups/hall")
    assert (group["sign_alg"], group["mode"], group["key_lifetime"]) == ("ES256", "group", 43200)

    form = values(admin.get("/groups/hall/edit"))
    done(admin, "/groups/hall/edit", **form | {"labels": "b, a", "rekey_interval": "90 min"})
    edited = api.get("/groups/hall")
    assert edited == group | {"labels": ["a", "b"], "rekey_interval": 5400, "version": edited["version"]}

    # A form from before that edit is refused, and shows the edit.
    stale = admin.post("/groups/hall/edit", data=form | {"labels": "c"})
    assert (stale.status_code, values(stale)["labels"]) == (412, "a, b")
    vague = admin.post("/groups/hall/edit", data=values(stale) | {"key_lifetime": "30"})
    assert (vague.status_code, values(vague)["key_lifetime"]) == (422, "30")

    done(admin, "/groups/hall/rekey")
    for action, active in [("deactivate", False), ("activate", True)]:
        done(admin, f"/groups/hall/{action}")
        assert api.get("/groups/hall")["active"] == active
    keyed_at = api.get("/groups/hall")["keyed_at"]
    done(admin, "/groups/hall/delete")
    assert api.items("/groups") == []
    assert "Epoch 1 · On request" in text(admin.get("/groups/hall/history", params={"at": keyed_at}))


def test_a_destructive_action_first_says_what_it_will_cause(api, admin, fleet, lights):
    api.create_group("blinds")
    switch = fleet.raw_device("switch", lights)
    api.grant("blinds", "switch")
    for device, group in [(switch, lights), (switch, "blinds")]:
        device.join(group)
    for name, group in [("lamp", lights), ("spot", lights), ("motor", "blinds")]:
        fleet.raw_device(name, group).join(group)
    for action in ["revoke", "replace", "delete"]:
        assert "This rekeys 2 groups, 3 devices." in text(admin.get(f"/devices/switch/{action}"))
    assert "This rekeys 1 group, 3 devices." in text(admin.get("/groups/lights/rekey"))
    assert "This removes 3 members" in text(admin.get("/groups/lights/delete"))

    narrowing = as_csv([["lamp", "", lights, "responder", ""]])
    assert "evicts them and rekeys 1 group, 2 members" in text(
        admin.post("/import", files={"file": narrowing})
    )
    question = admin.post("/grant", data={"group": lights, "device": "lamp", "roles": "responder"})
    assert "This evicts it and rekeys 1 group, 2 devices." in text(question)
    assert "lamp" in api.members(lights)
    done(admin, "/grant", **values(question))
    assert "lamp" not in api.members(lights)

    issuer = AuthorizationServer()
    issuer.register(api)
    issuer.issue("guest", {lights: ["requester", "responder"]}).post(fleet.client()).device().join(lights)
    assert "evicts 1 device and rekeys 1 group, 2 devices" in text(
        admin.get("/settings/servers/campus/delete")
    )
    done(admin, "/settings/servers/campus/delete")
    assert set(api.members(lights)) == {"spot", "switch"}


def test_a_device_is_enrolled_edited_replaced_revoked_and_deleted(api, admin, client, lights):
    psk = PskIdentity()
    done(admin, "/enrol", name="lamp", **psk.enrolment()["psk"])
    done(admin, "/grant", group=lights, device="lamp", roles=["requester", "responder"])
    assert RawDevice("lamp", psk, client, b"").join(lights).node == "lamp"
    done(admin, "/devices/lamp/edit", location="Hall")
    key = credential()
    done(admin, "/devices/lamp/replace", credential=key)
    assert {"credential": key, "location": "Hall"}.items() <= api.get("/devices/lamp").items()
    done(admin, "/devices/lamp/revoke")
    assert "lamp" in text(admin.get("/devices", params={"state": "revoked"}))
    done(admin, "/devices/lamp/delete")
    assert api.items("/devices") == []


def test_a_waiting_device_is_approved_or_rejected(api, admin, fleet, lights):
    done(admin, "/pending/window", span="1 hour")
    for subject in ["lamp", "intruder"]:
        Initiator(api, fleet.client(), Authenticator.ccs(new_key(), subject=subject)).finish()
    lamp, intruder = (f"/pending/{device['id']}" for device in api.items("/pending-devices"))
    done(
        admin,
        f"{lamp}/approve",
        **values(admin.get(f"{lamp}/approve")) | {"group": lights, "roles": "monitor"},
    )
    done(admin, f"{intruder}/reject")
    done(admin, "/pending/window", span="")
    assert api.items("/groups/lights/grants") == [{"device": "lamp", "roles": ["monitor"]}]
    assert (api.items("/pending-devices"), api.get("/enrolment-window")["open"]) == ([], False)


def test_users_tokens_and_issuers_are_managed(server, api, admin):
    done(admin, "/settings/users/new", name="night", password=PASSWORD, repeated=PASSWORD, role="auditor")
    done(admin, "/settings/users/night/edit", role="operator", groups="b, a")
    assert {"role": "operator", "groups": ["a", "b"]}.items() <= try_login(server, "night").json().items()
    done(admin, "/settings/users/night/delete")
    assert "last administrator" in text(admin.post("/settings/users/admin/delete"))

    admin.post("/settings/tokens/new", data={"name": "script", "role": "auditor"})
    done(admin, "/settings/tokens/script/revoke")
    done(admin, "/settings/servers/new", name="campus", issuer="as", audience="gm", key="ab" * 16)
    done(admin, "/settings/authorities/new", name="maker", certificate=Certified.root().pem)
    done(admin, "/settings/authorities/maker/delete")
    actions = [record["action"] for record in api.items("/audit", actor="user:admin")][:5]
    trust = ["certificate_authority.deleted", "certificate_authority.added", "authorization_server.added"]
    assert actions == [*trust, "token.revoked", "token.created"]

    done(admin, "/settings/password", current=PASSWORD, password=PASSWORD * 2, repeated=PASSWORD * 2)
    assert admin.get("/").headers["location"] == "/login"
    assert try_login(server, "admin", PASSWORD * 2).status_code == 200


def test_a_pasted_message_is_taken_apart_and_judged(api, admin, fleet, lights):
    _, switch = join(fleet, lights, "lamp", "switch")
    message = request(switch, 300)

    def check(datagram):
        return text(admin.post("/signatures", data={"message": datagram.hex(" ")}))

    assert re.search("Verdict Valid .* Signed by switch .* Sequence number 300", check(message))
    assert re.search("Verdict Not valid .* Claims to be from switch", check(altered(message)))
    api.evict(lights, "switch")
    assert "Authentic, but not valid" in check(message)
    assert "The message is not hex" in text(admin.post("/signatures", data={"message": "zz"}))


def test_a_refused_form_sends_no_secret_back(admin):
    secret = "5ec2e7" * 5
    private = f"-----BEGIN PRIVATE KEY-----{secret}"
    refusals = [
        admin.post("/enrol", data={"name": "", "master_secret": secret, "master_salt": secret}),
        admin.post("/enrol", data={"name": "lamp", "credential": private}),
        admin.post("/settings/servers/new", data={"name": "campus", "key": secret}),
        admin.post("/settings/authorities/new", data={"name": "maker", "certificate": private}),
        admin.post("/settings/users/new", data={"name": "night", "password": secret, "repeated": "other"}),
        admin.post("/import", files={"file": as_csv([["lamp", private, "", "", ""]])}),
    ]
    for refusal in refusals:
        assert "notice critical" in refusal.text, refusal.url
        assert secret not in refusal.text, refusal.url


def test_a_list_is_paged_and_keeps_its_filter(api, admin):
    rows = [[f"{kind}-{n:02}", credential(), "", "", ""] for kind in ("lamp", "valve") for n in range(60)]
    done_import = admin.post("/import", data=values(admin.post("/import", files={"file": as_csv(rows)})))
    assert done_import.status_code == 303
    first = admin.get("/devices", params={"q": "LAMP"})
    second = admin.get(unescape(re.search(r'href="([^"]*)" rel="next"', first.text).group(1)))
    listed = [re.findall(r'href="/devices/([\w-]+)"', page.text) for page in (first, second)]
    assert listed == [[row[0] for row in rows[:50]], [row[0] for row in rows[50:60]]]


@pytest.mark.parametrize(
    ("wanted", "given"),
    [("/devices?q=a", "/devices?q=a"), ("//a.invalid", "/"), ("/\\a.invalid", "/"), ("/\t/a", "/")],
)
def test_a_login_leads_only_to_this_site(admin, wanted, given):
    response = admin.post("/login", params={"next": wanted}, data={"name": "admin", "password": PASSWORD})
    assert response.headers["location"] == given
    assert {"HttpOnly", "SameSite=Lax"} <= set(response.headers["set-cookie"].split("; "))


def test_a_page_that_refreshes_itself_keeps_no_login_alive(server, admin):
    server.database.sql("UPDATE sessions SET seen_at = now() - interval '30 minutes'")
    idle = "SELECT seen_at < now() - interval '20 minutes' FROM sessions"
    assert admin.get("/", headers={"X-Keyfold-Refresh": "1"}).status_code == 200
    assert server.database.sql(idle) == [(True,)]
    admin.get("/")
    assert server.database.sql(idle) == [(False,)]


@pytest.mark.parametrize(
    ("has_witness", "notice"),
    [
        (True, "Changes made after {} UTC are not in it, but no removal is lost"),
        (False, "Evictions and other changes made after {} UTC may be lost"),
    ],
)
def test_a_restored_database_is_announced_on_every_page(server, admin, lights, has_witness, notice):
    assert "restored" not in text(admin.get("/"))
    server.terminate()
    if not has_witness:
        shutil.rmtree(record(server).parent)
    server.database.sql("UPDATE installation SET lineage = 'another'")
    server.start()
    as_of = server.api.get("/status")["rewind"]["state_as_of"][:19].replace("T", " ")
    admin = visitor(server, "after")
    for url in ["/", "/groups/lights", "/devices"]:
        assert notice.format(as_of) in text(admin.get(url))
