"""An operator's client for the HTTP API."""

from collections.abc import Sequence
from typing import Any

import httpx

from .waiting import PATIENCE


class Api:
    """The named methods insist on success. `http` gives the bare response, for paths under /api/v1."""

    def __init__(self, origin: str, token: str) -> None:
        # No kept connections, which a restart would break; no certificates to load, as there is no TLS.
        options: dict[str, Any] = {
            "timeout": PATIENCE,
            "trust_env": False,
            "verify": False,
            "limits": httpx.Limits(max_keepalive_connections=0),
        }
        self.anonymous = httpx.Client(base_url=origin, **options)
        self.http = httpx.Client(
            base_url=f"{origin}/api/v1", headers={"Authorization": f"Bearer {token}"}, **options
        )

    def close(self) -> None:
        self.anonymous.close()
        self.http.close()

    def call(self, method: str, path: str, status: int, **options: Any) -> Any:
        response = self.http.request(method, path, **options)
        assert response.status_code == status, f"{method} {path}: {response.status_code} {response.text}"
        return response.json() if response.content else None

    def get(self, path: str, **query: str | int) -> Any:
        return self.call("GET", path, 200, params=query)

    def items(self, path: str, **query: str | int) -> list[Any]:
        """Every item of a list, through all its pages."""
        page = self.get(path, **query)
        items = list(page["items"])
        while page["next"] is not None:
            page = self.get(path, **query, cursor=page["next"])
            items += page["items"]
        return items

    def edhoc_credential(self) -> bytes:
        offered = self.get("/identity")["credentials"]
        return next(bytes.fromhex(c["credential"]) for c in offered if (c["method"], c["suite"]) == (3, 2))

    def create_group(self, name: str, **settings: object) -> Any:
        return self.call("POST", "/groups", 201, json={"name": name, **settings})

    def epoch(self, group: str) -> int:
        return int(self.get(f"/groups/{group}")["epoch"])

    def rekey(self, group: str) -> int:
        """Returns the new epoch."""
        response = self.http.post(f"/groups/{group}/rekey")
        assert response.is_success, response.text
        return int(response.json()["epoch"])

    def enrol(self, name: str, **fields: object) -> Any:
        return self.call("POST", "/devices", 201, json={"name": name, **fields})

    def delete_device(self, name: str) -> None:
        self.call("DELETE", f"/devices/{name}", 204)

    def grant(self, group: str, device: str, roles: Sequence[str] = ("requester", "responder")) -> None:
        self.call("PUT", f"/groups/{group}/grants/{device}", 200, json={"roles": list(roles)})

    def members(self, group: str) -> dict[str, Any]:
        return {member["device"]: member for member in self.items(f"/groups/{group}/members")}

    def evict(self, group: str, device: str) -> None:
        self.call("DELETE", f"/groups/{group}/members/{device}", 204)

    def metric(self, name: str) -> float:
        """The sum over all labels; zero before the first sample."""
        lines = self.anonymous.get("/metrics").raise_for_status().text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith((f"{name} ", f"{name}{{")))
