"""Every page of the dashboard: with every role, with hostile text in it, and under axe-core."""

import re
from html import unescape
from urllib.parse import quote, urlsplit

import httpx
import pytest

from harness.browser import PHONE, at_dashboard, routes, visitor
from harness.certificates import Certified
from harness.identity import EdhocIdentity
from harness.initiator import Authenticator, Initiator, new_key
from harness.lists import as_csv, credential
from harness.tokens import AuthorizationServer

# It is short enough for a certificate's common name, and has no slash, so it can be a device's name.
HOSTILE = """"'><img src=x onerror=alert(1)>{{7*7}}&amp;%2f?#\\"""

EVERYONE = {"administrator", "operator", "auditor", "own-operator", "other-operator"}
READS_GROUP = EVERYONE - {"other-operator"}
READS_ALL = {"administrator", "operator", "auditor"}
OPERATES = EVERYONE - {"auditor"}
OPERATES_GROUP = OPERATES - {"other-operator"}
OPERATES_ALL = {"administrator", "operator"}
ADMINISTERS = {"administrator"}

# Who may open each page. Its form, if it has one, needs the same.
ALLOWED = {
    **dict.fromkeys(["/", "/findings", "/logout", "/groups", "/devices", "/pending", "/audit"], EVERYONE),
    **dict.fromkeys(
        ["/devices/{device}", "/devices/{device}/keys", "/settings", "/settings/password"], EVERYONE
    ),
    **{f"/groups/{{group}}{view}": READS_GROUP for view in ["", "/grants", "/epochs", "/history"]},
    **dict.fromkeys(["/new-group", "/grant", "/enrol", "/import", "/pending/{id}/approve"], OPERATES),
    **{
        f"/groups/{{group}}/{action}": OPERATES_GROUP
        for action in ["edit", "rekey", "activate", "deactivate", "delete", "evict/{device}"]
    },
    **{f"/devices/{{device}}/{action}": OPERATES_ALL for action in ["edit", "replace", "revoke", "delete"]},
    **dict.fromkeys(["/pending/{id}/reject", "/pending/window"], OPERATES_ALL),
    "/audit/chain": READS_ALL,
    "/signatures": EVERYONE,
    **{
        f"/settings/{kind}{action}": ADMINISTERS
        for kind, actions in {
            "users": ["edit", "delete"],
            "tokens": ["revoke"],
            "servers": ["delete"],
            "authorities": ["delete"],
        }.items()
        for action in ["", "/new", *(f"/{{name}}/{action}" for action in actions)]
    },
}


@pytest.fixture
def urls(server, api, fleet):
    """Each route's URL, in an installation that has `HOSTILE` wherever free text can be."""
    text = {"title": HOSTILE, "location": HOSTILE, "labels": [HOSTILE.replace(";", "")]}
    api.create_group("lights", **text)
    api.create_group("blinds")
    identity, name = EdhocIdentity(kid=b"h", subject=HOSTILE), quote(HOSTILE, safe="")
    device = fleet.raw_device(HOSTILE, identity=identity)
    api.call("PATCH", f"/devices/{name}", 200, json=text)
    api.grant("lights", name)
    device.join("lights")
    fleet.raw_device("lamp", "lights").join("lights")
    AuthorizationServer(HOSTILE).register(api)
    api.call(
        "POST",
        "/certificate-authorities",
        201,
        json={"name": HOSTILE, "certificate": Certified.root(HOSTILE).pem},
    )
    api.call("PUT", "/enrolment-window", 200, json={"seconds": 600})
    Initiator(api, fleet.client(), Authenticator.ccs(new_key(), subject=HOSTILE)).finish()
    [pending] = api.items("/pending-devices")
    api.call(
        "POST",
        "/users",
        201,
        json={"name": "spare", "password": "x" * 12, "role": "auditor", "groups": ["<img>"]},
    )

    def url(route):
        named = "spare" if "/users/" in route else name
        return route.format(group="lights", device=name, id=pending["id"], name=named)

    return {route: url(route) for route in routes()}


def test_every_route_has_a_rule_here():
    assert sorted(routes()) == sorted(ALLOWED)


def test_each_role_reaches_and_is_shown_only_what_it_may(server, api, urls):
    visitors = {role: visitor(server, role, role) for role in READS_ALL}
    visitors["own-operator"] = visitor(server, "own", "operator", groups=["lights"])
    visitors["other-operator"] = visitor(server, "other", "operator", groups=["blinds"])
    changes = len(api.items("/audit"))
    for who, client in visitors.items():
        forbidden = {url for route, url in urls.items() if who not in ALLOWED[route]}
        for url in urls.values():
            page = client.get(url)
            assert page.status_code == (403 if url in forbidden else 200), (who, url)
            links = {urlsplit(unescape(link)).path for link in re.findall(r'href="([^"]*)"', page.text)}
            assert not links & forbidden, (who, url)
            if url in forbidden:
                assert client.post(url).status_code in (403, 405), (who, url)
            elif who == "other-operator":
                assert "lights" not in page.text, url

    # These forms name their group in a field.
    fields = {"name": "lights", "group": "lights", "device": "lamp", "roles": "monitor", "confirmed": "on"}
    for url in ["/new-group", "/grant", urls["/pending/{id}/approve"]]:
        assert visitors["other-operator"].post(url, data=fields).status_code == 403
    for url in ["/findings", "/devices"]:
        assert visitors["other-operator"].get(url, params={"group": "lights"}).status_code == 403
    assert {record["action"] for record in api.items("/audit")[:-changes]} == {"access.refused"}


def test_no_page_is_open_to_a_stranger_and_no_form_to_another_site(server, api, urls):
    admin, stranger = (
        visitor(server, "admin"),
        httpx.Client(base_url=f"http://{server.http}", trust_env=False),
    )
    token, changes = admin.headers.pop("X-CSRF-Token"), len(api.items("/audit"))
    for url in urls.values():
        assert stranger.get(url).headers["location"].startswith("/login"), url
        has_form = 'class="form"' in admin.get(url).text
        assert stranger.post(url).status_code == (303 if has_form else 405), url
        refused = 403 if has_form else 405
        assert admin.post(url, data={"csrf_token": "wrong"}).status_code == refused, url
        assert admin.post(url, files={"file": b"name"}).status_code == refused, url
        foreign = {"Sec-Fetch-Site": "cross-site"}
        assert admin.post(url, data={"csrf_token": token}, headers=foreign).status_code == refused, url
    assert {record["action"] for record in api.items("/audit")[:-changes]} == {"access.refused"}


def test_hostile_text_stays_text_and_nothing_is_inline(server, urls):
    admin = visitor(server, "admin")
    pages = {route: admin.get(url) for route, url in urls.items()}
    showing = ["/", "/findings", "/groups", "/groups/{group}", "/devices/{device}", "/pending", "/audit"]
    assert all(HOSTILE in unescape(pages[route].text) for route in showing)

    # It also comes back from queries, refused forms, files and messages.
    query = dict.fromkeys(["q", "label", "group", "device", "actor", "action", "at", "kind"], HOSTILE)
    echoes = [admin.get(url, params=query) for url in urls.values()]
    echoes += [
        admin.post("/new-group", data={"name": HOSTILE, "title": HOSTILE}),
        admin.post("/import", files={"file": as_csv([[HOSTILE, "zz", HOSTILE, HOSTILE, HOSTILE]])}),
        admin.post("/import", files={"file": as_csv([[HOSTILE + "2", credential(), "", "", HOSTILE]])}),
        admin.post(urls["/devices/{device}/revoke"], follow_redirects=True),
        admin.post("/login", data={"name": HOSTILE}),
    ]
    assert all(HOSTILE in unescape(echo.text) for echo in echoes[len(urls) :])
    for page in [*pages.values(), *echoes]:
        assert page.status_code < 500, page.url
        assert page.headers["content-security-policy"].startswith("default-src 'self';")
        assert "unsafe" not in page.headers["content-security-policy"]
        assert re.findall(r"<img[^>]{0,12}", page.text) == ['<img src="/asset'], page.url
        assert not re.search(r"<style| style=|<script(?![^>]* src=)", page.text), page.url


@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    "look", [{}, {"viewport": PHONE, "color_scheme": "dark"}], ids=["wide", "phone-dark"]
)
async def test_every_page_is_accessible_and_fits_its_window(server, urls, look):
    async with at_dashboard(server, **look) as operator:
        for url in ["/login", "/setup"]:
            await operator.page.goto(url)
            await operator.check_page()
        await operator.arrive()
        # Pages that only ask a question are alike but for their words, so one stands for them.
        alike = ("/activate", "/deactivate", "/rekey", "/delete", "/revoke", "/reject", "/logout")
        for url in (url for url in urls.values() if not url.endswith(alike)):
            await operator.page.goto(url)
            await operator.check_page()
