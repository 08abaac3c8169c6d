"""Every route, with every role. A new route needs a row here, written from what it ought to allow."""

import collections
import itertools

from harness.accounts import PASSWORD, add_token, caller
from harness.identity import EdhocIdentity

# "Inside" is an operator limited to the group "lights", which the paths name and which holds the
# device "lamp". "Outside" is one limited to another group. Only 401, 403 and a 404 that hides a
# device are refusals: with any other status, the request was let through.
ROLES = ["anonymous", "auditor", "inside", "outside", "operator", "administrator"]
TABLE = """
                                                  anon  aud   in  out   op  admin
GET    /activity                                   401  200  200  200  200  200
GET    /audit                                      401  200  200  200  200  200
GET    /audit/chain                                401  200  403  403  200  200
GET    /audit/checkpoint                           401  200  403  403  200  200
GET    /audit/export                               401  200  200  200  200  200
POST   /audit/verify                               401  200  403  403  200  200
GET    /authorization-servers                      401  403  403  403  403  200
POST   /authorization-servers                      401  403  403  403  403  422
DELETE /authorization-servers/{name}               401  403  403  403  403  404
GET    /certificate-authorities                    401  403  403  403  403  200
POST   /certificate-authorities                    401  403  403  403  403  422
DELETE /certificate-authorities/{name}             401  403  403  403  403  404
GET    /devices                                    401  200  200  200  200  200
POST   /devices                                    401  403  201  201  201  201
GET    /devices/export                             401  200  200  200  200  200
POST   /devices/import                             401  403  200  422  200  200
GET    /devices/{device}                           401  200  200  200  200  200
PATCH  /devices/{device}                           401  403  403  403  200  200
DELETE /devices/{device}                           401  403  403  403  204  204
GET    /devices/{device}/contact                   401  200  200  404  200  200
GET    /devices/{device}/impact                    401  200  200  200  200  200
GET    /devices/{device}/keys                      401  200  200  200  200  200
POST   /devices/{device}/renew-channels            401  403  403  403  200  200
POST   /devices/{device}/replace                   401  403  403  403  200  200
POST   /devices/{device}/revoke                    401  403  403  403  200  200
GET    /enrolment-window                           401  200  200  200  200  200
PUT    /enrolment-window                           401  403  403  403  200  200
DELETE /enrolment-window                           401  403  403  403  204  204
GET    /events                                     401  200  200  200  200  200
GET    /findings                                   401  200  200  200  200  200
GET    /findings/counts                            401  200  200  200  200  200
GET    /findings/groups                            401  200  200  200  200  200
GET    /groups                                     401  200  200  200  200  200
POST   /groups                                     401  403  409  403  409  409
GET    /groups/{group}                             401  200  200  403  200  200
PATCH  /groups/{group}                             401  403  200  403  200  200
DELETE /groups/{group}                             401  403  204  403  204  204
GET    /groups/{group}/delivery                    401  200  200  403  200  200
PUT    /groups/{group}/delivery                    401  403  200  403  200  200
GET    /groups/{group}/epochs                      401  200  200  403  200  200
GET    /groups/{group}/epochs/{epoch}              401  200  200  403  200  200
POST   /groups/{group}/evictions                   401  403  200  403  200  200
GET    /groups/{group}/grants                      401  200  200  403  200  200
PUT    /groups/{group}/grants/{device}             401  403  200  403  200  200
DELETE /groups/{group}/grants/{device}             401  403  204  403  204  204
GET    /groups/{group}/health                      401  200  200  403  200  200
GET    /groups/{group}/key-holders                 401  200  200  403  200  200
GET    /groups/{group}/members                     401  200  200  403  200  200
DELETE /groups/{group}/members/{device}            401  403  204  403  204  204
POST   /groups/{group}/rekey                       401  403  200  403  200  200
GET    /identity                                   401  200  200  200  200  200
POST   /login                                      200  200  200  200  200  200
POST   /logout                                     401  422  422  422  422  422
GET    /me                                         401  200  200  200  200  200
PUT    /me/password                                401  422  422  422  422  422
GET    /openapi.json                               401  200  200  200  200  200
GET    /pending-devices                            401  200  200  200  200  200
POST   /pending-devices/approve                    401  403  404  403  404  404
DELETE /pending-devices/{id}                       401  403  403  403  404  404
GET    /rekeys                                     401  200  200  200  200  200
POST   /setup                                      401  401  401  401  401  401
GET    /status                                     401  200  200  200  200  200
GET    /tokens                                     401  403  403  403  403  200
POST   /tokens                                     401  403  403  403  403  201
DELETE /tokens/{name}                              401  403  403  403  403  204
GET    /users                                      401  403  403  403  403  200
POST   /users                                      401  403  403  403  403  201
GET    /users/{user}                               401  403  403  403  403  200
PATCH  /users/{user}                               401  403  403  403  403  200
DELETE /users/{user}                               401  403  403  403  403  204
POST   /verify                                     401  200  200  200  200  200
"""
EXPECTED = {
    f"{method} {path}": dict(zip(ROLES, map(int, statuses), strict=True))
    for method, path, *statuses in map(str.split, TABLE.strip().splitlines()[1:])
}
PARAMETERS = collections.defaultdict(lambda: "spare", group="lights", device="lamp", epoch="0", id="1")
numbers = itertools.count()


def request_for(route):
    """Arguments for httpx."""
    fresh = f"new{next(numbers)}"
    if route == "POST /devices/import":
        credential = EdhocIdentity().enrolment()["credential"]
        rows = f"name,credential,group,roles\n{fresh},{credential},lights,requester\n"
        return {"content": rows, "headers": {"Content-Type": "text/csv"}}
    bodies = {
        "POST /devices": {"name": fresh, **EdhocIdentity().enrolment()},
        "POST /groups": {"name": "lights"},
        "PUT /groups/{group}/grants/{device}": {"roles": ["requester"]},
        "POST /groups/{group}/evictions": {"devices": ["lamp"]},
        "POST /devices/{device}/replace": EdhocIdentity().enrolment(),
        "PUT /enrolment-window": {"seconds": 60},
        "POST /pending-devices/approve": {
            "devices": [{"id": 1, "name": fresh}],
            "grants": {"lights": ["requester"]},
        },
        "POST /login": {"name": "spare", "password": PASSWORD},
        "PUT /me/password": {"current_password": PASSWORD, "password": PASSWORD},
        "POST /setup": {"token": "none was printed", "name": fresh, "password": PASSWORD},
        "POST /verify": {"message": "00"},
        "POST /tokens": {"name": fresh, "role": "administrator"},
        "POST /users": {"name": fresh, "password": PASSWORD, "role": "administrator"},
    }
    return {} if route.startswith("GET") else {"json": bodies.get(route, {})}


def furnish(api):
    """Puts back whatever the last request took away."""
    api.http.delete("/devices/lamp")
    api.http.post("/groups", json={"name": "lights"})
    api.enrol("lamp", **EdhocIdentity().enrolment())
    api.grant("lights", "lamp")


def test_every_route_has_a_row(api):
    paths = api.get("/openapi.json")["paths"]
    described = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    assert described | {"GET /openapi.json"} == set(EXPECTED)


def test_every_route_answers_every_role_as_the_table_says(server, api):
    """Invariant 6, for operators."""
    tokens = {
        "anonymous": None,
        "auditor": add_token(server, "auditor", "auditor"),
        "inside": add_token(server, "inside", "operator", groups=["lights"]),
        "outside": add_token(server, "outside", "operator", groups=["blinds"]),
        "operator": add_token(server, "operator", "operator"),
        "administrator": add_token(server, "administrator", "administrator"),
    }
    add_token(server, "spare", "auditor")
    api.call("POST", "/users", 201, json={"name": "spare", "password": PASSWORD, "role": "auditor"})
    api.create_group("blinds")
    furnish(api)
    wrong = []
    for (route, expected), role in itertools.product(EXPECTED.items(), ROLES):
        method, path = route.split()
        # Streamed, since one route never ends.
        with caller(server, tokens[role]).stream(
            method, path.format_map(PARAMETERS), **request_for(route)
        ) as response:
            if response.status_code != expected[role]:
                wrong.append(f"{route} as {role}: {response.status_code}, not {expected[role]}")
        if method != "GET" and response.is_success:
            furnish(api)
    assert not wrong, "\n".join(wrong)
