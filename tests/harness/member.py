"""The real `keyfold member` commands, as child processes."""

import contextlib
import json
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .ports import Port
from .server import BINARY, Server
from .waiting import FLEET_PATIENCE, PATIENCE, wait_until
from .wire import SENDER_ROLES

Line = dict[str, Any]


class Process:
    """A command that keeps running. Its output goes to a file, so it never blocks on a pipe."""

    def __init__(self, command: Sequence[object], log: Path) -> None:
        self._log = log
        with log.open("wb") as output:
            self.child = subprocess.Popen(
                [str(part) for part in command], stdin=subprocess.PIPE, stdout=output, stderr=output
            )

    @property
    def output(self) -> str:
        return self._log.read_text()

    def lines(self, event: str | None = None) -> list[Line]:
        whole = [json.loads(line) for line in self.output.split("\n")[:-1] if line.startswith("{")]
        return [line for line in whole if event in (None, line.get("event"))]

    def payloads(self) -> list[str]:
        return [request["payload"] for request in self.lines("request")]

    def shows(self, event: str, **fields: object) -> Line:
        """Waits for a line with these fields."""

        def found() -> list[Line]:
            return [line for line in self.lines(event) if fields.items() <= line.items()]

        self.until(found, f"{event} {fields} is printed")
        return found()[-1]

    def until(self, condition: Callable[[], object], what: str) -> None:
        wait_until(lambda: condition() or self.child.poll() is not None, what, FLEET_PATIENCE)
        assert condition(), f"the command exited before {what}:\n{self.output}"

    def ask(self, command: str) -> Line:
        """Gives `member simulate` a command, and returns its answer."""
        assert self.child.stdin is not None
        before = len(self.lines())
        self.child.stdin.write(f"{command}\n".encode())
        self.child.stdin.flush()
        self.until(lambda: len(self.lines()) > before, f"{command} is answered")
        return self.lines()[-1]

    def reaches(self, epochs: Sequence[int | None]) -> None:
        """Waits until the members of `member simulate` hold these epochs."""
        self.until(lambda: self.ask("epochs")["epochs"] == epochs, "the epochs arrive")

    def close(self) -> None:
        self.child.kill()
        self.child.communicate()
        print(self.output[-4000:])
        assert "panicked at" not in self.output


class Member:
    """One state directory. `prefix` goes before each command, to enter a network namespace."""

    def __init__(self, members: "Members", name: str, prefix: Sequence[str] = ()) -> None:
        self.name = name
        self.state = members.directory / name
        self._members = members
        self._prefix = prefix

    def run(self, action: str, *arguments: object) -> str:
        done = self._run(action, arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def fails(self, action: str, *arguments: object) -> str:
        done = self._run(action, arguments)
        assert done.returncode in (1, 2), done.stdout + done.stderr
        return done.stderr

    def lines(self, action: str, *arguments: object) -> list[Line]:
        return [json.loads(line) for line in self.run(action, *arguments).splitlines()]

    def join(self, group: str, *flags: object) -> Line:
        server = self._members.server
        if not {"--manager-credential", "--psk", "--token"} & set(flags):
            flags = ("--manager-credential", server.api.edhoc_credential().hex(), *flags)
        return self.lines("join", *flags, self._members.uri(group))[0]

    def status(self) -> Line:
        (only,) = self.lines("status")
        return only

    def send(self, group: str, uri: str, payload: str, *flags: object) -> list[Line]:
        """The responses."""
        return self.lines("send", "--group", group, "--payload", payload, "--wait", PATIENCE, *flags, uri)

    def listen(self, group: str, uri: str, *flags: object) -> Process:
        command = self._command("listen", ["--group", group, "--reply", self.name, *flags, uri])
        process = self._members.spawn(command)
        process.shows("listening")
        return process

    def keep_running(self, *flags: object) -> Process:
        server = self._members.server
        if not {"--psk", "--token"} & set(flags):
            flags = ("--manager-credential", server.api.edhoc_credential().hex(), *flags)
        return self._members.spawn(self._command("run", [*flags, f"coap://{server.coap}"]))

    def _run(self, action: str, arguments: Sequence[object]) -> subprocess.CompletedProcess[str]:
        command = self._command(action, arguments)
        return subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE)

    def _command(self, action: str, arguments: Sequence[object]) -> list[str]:
        parts = [*self._prefix, BINARY, "member", action, "--state", self.state, *arguments]
        return [str(part) for part in parts]


class Members:
    """Makes the members of one test, and ends their processes after it."""

    def __init__(self, server: Server, directory: Path) -> None:
        self.server = server
        self.directory = directory
        self._stack = contextlib.ExitStack()
        self._spawned = 0

    def __enter__(self) -> "Members":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def enrolled(
        self,
        name: str,
        group: str,
        roles: Sequence[str] = SENDER_ROLES,
        *,
        init: Sequence[object] = (),
        prefix: Sequence[str] = (),
    ) -> Member:
        member = Member(self, name, prefix)
        self.server.api.enrol(name, credential=member.run("init", *init).strip())
        self.server.api.grant(group, name, roles)
        return member

    def joined(self, name: str, group: str, *flags: object, roles: Sequence[str] = SENDER_ROLES) -> Member:
        member = self.enrolled(name, group, roles)
        member.join(group, "--roles", ",".join(roles), *flags)
        return member

    def simulated(self, group: str, count: int, *flags: object, prefix: Sequence[str] = ()) -> Process:
        """A fleet of lamp0, lamp1 and so on, all joined."""
        api = self.server.api
        manager = ["--manager-credential", api.edhoc_credential().hex(), self.uri(group)]
        fleet = self.spawn([*prefix, BINARY, "member", "simulate", "--count", count, *flags, *manager])
        fleet.until(fleet.lines, "the credentials are printed")
        for number, credential in enumerate(fleet.lines()[0]["credentials"]):
            api.enrol(f"lamp{number}", credential=credential)
            api.grant(group, f"lamp{number}")
        assert fleet.ask("join")["errors"] == [None] * count
        return fleet

    def uri(self, group: str) -> str:
        return f"coap://{self.server.coap}/ace-group/{group}"

    def port(self) -> int:
        port = Port()
        self._stack.callback(port.release)
        return port.number

    def address(self) -> str:
        """A URI at which a member can listen."""
        return f"coap://127.0.0.1:{self.port()}"

    def spawn(self, command: Sequence[object]) -> Process:
        self._spawned += 1
        process = Process(command, self.directory / f"process{self._spawned}.log")
        self._stack.callback(process.close)
        return process
