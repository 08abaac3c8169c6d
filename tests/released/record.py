"""Records a release: its interface, and data that its binary, `harness.server.BINARY`, has written."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import cbor2

from harness.api import Api
from harness.clock import Clock
from harness.fleet import Fleet
from harness.member import Members
from harness.postgres import Database, program, running_cluster
from harness.server import BINARY, Server
from harness.tokens import AuthorizationServer
from harness.waiting import wait_until

from . import Release, addresses, building, facts, interface

# A server soon deletes what it writes here. The rows are kept as a crash would have kept them.
FLEETING = ("setup_links", "announcements")
LISTS = ("groups", "devices", "users", "tokens", "certificate-authorities", "authorization-servers")


def record(release: Release) -> None:
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        release.unpack_sources(scratch / "sources")
        offered = interface.describe(BINARY, scratch / "sources")
        (release.folder / interface.FILE).write_text(facts.write(offered))

        # Postgres reads the clock as another user.
        scratch.chmod(0o711)
        clock = Clock(scratch / "clock")
        clock.set(-building.AGE)
        os.environ.update(clock.env)
        database = stack.enter_context(stack.enter_context(running_cluster()).database())
        stack.enter_context(addresses.reserved())
        server = Server(scratch / "server", database)
        addresses.move_manager(server)
        stack.callback(server.close)
        _commission(server, release.folder, scratch)
        _copy(server, release.folder)


def _commission(server: Server, folder: Path, scratch: Path) -> None:
    env, server.env = server.env, {}
    server.start()
    server.database.sql("CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'")
    for table in FLEETING:
        server.database.sql(
            f"CREATE TRIGGER keep BEFORE DELETE ON {table} FOR EACH ROW EXECUTE FUNCTION keep()"
        )
    server.env = env
    server.restart()
    building.create_group(server, "rewound")
    assert server.terminate() == 0
    _run(server, scratch, "move-forward")
    server.start()

    api, fleet, issuer = server.api, Fleet(server), AuthorizationServer()
    issuer.register(api)
    building.create_group(server, "lights", title="Łódź", location="Floor 1", labels=["east"])
    site: dict[str, Any] = {**building.add_operators(server)}
    with Members(server, scratch) as members:
        states = building.add_members(members, issuer, scratch)
        devices = building.add_history(server, fleet, issuer) | building.add_devices(fleet, issuer)
        site["members"] = {member.name: building.save_member(member) for member in states}
    replaced = "SELECT id FROM channels WHERE expires_at <= now()"
    wait_until(lambda: not server.database.sql(replaced), "the channels that were replaced are gone")
    wait_until(lambda: api.get("/audit/chain")["unlinked_since"] is None, "the records are linked")
    site |= {"checkpoint": api.get("/audit/checkpoint"), "answers": _answers(api)}
    server.kill()
    server.database.sql("DROP FUNCTION keep CASCADE")

    for member in states:
        shutil.copytree(member.state, folder / "members" / member.name)
    (folder / "devices.cbor").write_bytes(cbor2.dumps(devices))
    (folder / "site.json").write_text(json.dumps(site, indent=1, ensure_ascii=False) + "\n")


def _answers(api: Api) -> dict[str, Any]:
    lists = [*(f"/{name}" for name in LISTS), "/pending-devices", "/audit"]
    single = ["/identity", "/status", *(f"/devices/{device['name']}" for device in api.items("/devices"))]
    for group in api.items("/groups"):
        lists += [f"/groups/{group['name']}/{part}" for part in ("grants", "members", "epochs")]
        single.append(f"/groups/{group['name']}/delivery")
    return {path: api.items(path) for path in lists} | {path: api.get(path) for path in single}


def _copy(server: Server, folder: Path) -> None:
    _run(server, folder, "backup", "keyfold.backup")
    (folder / "database.sql").write_text(_portable_dump(server.database))
    shutil.copytree(server.data_dir, folder / "data")


def _portable_dump(database: Database) -> str:
    """Plain statements, without the settings and commands that only some versions of Postgres know."""
    command = [program("pg_dump"), "--inserts", "--no-owner", "--no-acl", database.url]
    dump = subprocess.check_output(command, text=True)
    dump = re.sub(r"(?m)^(SET \w+ = .*;|\\(un)?restrict .*|--( .*)?)\n", "", dump)
    # From version 17 on, a partition has its parent's identity column.
    dump = re.sub(r"(?m)^(INSERT INTO \S+) VALUES", r"\1 OVERRIDING SYSTEM VALUE VALUES", dump)
    return "SET check_function_bodies = false;\n" + re.sub(r"\n{3,}", "\n\n", dump).strip() + "\n"


def _run(server: Server, directory: Path, command: str, *arguments: str) -> None:
    where = ["--data-dir", str(server.data_dir), "--database-url", server.database.url]
    subprocess.run([str(BINARY), command, *where, *arguments], cwd=directory, check=True)
