"""Callers other than the bootstrap token: browsers that log in, and further API tokens."""

import functools
import os
import ssl
import subprocess
from typing import Any

import httpx

from .server import BINARY, Server
from .waiting import PATIENCE

PASSWORD = "correct horse battery"
_unused_tls = functools.cache(lambda: ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))


def caller(server: Server, token: str | None = None, source: str = "127.0.0.1") -> httpx.Client:
    """Keeps cookies, and no connections. `source` is another loopback address to come from."""
    limits = httpx.Limits(max_keepalive_connections=0)
    return httpx.Client(
        base_url=f"http://{server.http}/api/v1",
        headers={"Authorization": f"Bearer {token}"} if token else {},
        transport=httpx.HTTPTransport(local_address=source, limits=limits, verify=_unused_tls()),
        timeout=PATIENCE,
        trust_env=False,
    )


def add_user(server: Server, name: str, role: str = "administrator", **fields: object) -> Any:
    body = {"name": name, "password": PASSWORD, "role": role, **fields}
    return server.api.call("POST", "/users", 201, json=body)


def add_token(server: Server, name: str, role: str, **fields: object) -> str:
    created = server.api.call("POST", "/tokens", 201, json={"name": name, "role": role, **fields})
    return str(created["token"])


def try_login(
    server: Server, name: str, password: str = PASSWORD, source: str = "127.0.0.1"
) -> httpx.Response:
    return caller(server, source=source).post("/login", json={"name": name, "password": password})


def log_in(server: Server, name: str, password: str = PASSWORD) -> httpx.Client:
    """A browser that sends its cookie and its CSRF token."""
    browser = caller(server)
    response = browser.post("/login", json={"name": name, "password": password})
    assert response.status_code == 200, response.text
    browser.headers["X-CSRF-Token"] = response.json()["csrf_token"]
    return browser


def shell(*arguments: object, stdin: str = "") -> subprocess.CompletedProcess[str]:
    env = {k: v for k, v in os.environ.items() if not k.startswith(("KEYFOLD_", "PG"))}
    command = [str(part) for part in (BINARY, *arguments)]
    return subprocess.run(command, input=stdin, env=env, capture_output=True, text=True, timeout=PATIENCE)
