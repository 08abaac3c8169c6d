"""Ways to put a server's state back, and a record of all that it must then not issue again."""

import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

import cbor2
from aiocoap import GET, oscore

from .fleet import Fleet
from .identity import PskIdentity
from .postgres import Database, program
from .raw_device import RawDevice
from .server import Server
from .wire import Key, Param

LIGHTS = "/ace-group/lights"
# Its nonce leaves one byte for a Sender ID.
SMALL: dict[str, Any] = {"gp_enc_alg": "AES-CCM-64-64-128"}


class Rows:
    """A database's rows and sequences. Putting them back changes nothing by which Postgres knows it."""

    def __init__(self, database: Database) -> None:
        self._database = database
        dump = subprocess.run([program("pg_dump"), "-a", database.url], check=True, capture_output=True)
        self._script = dump.stdout

    def put_back(self) -> None:
        tables = self._database.sql("SELECT relid::regclass::text FROM pg_stat_user_tables")
        empty = f"SET session_replication_role = replica; TRUNCATE {', '.join(t for (t,) in tables)};\n"
        psql = [program("psql"), "-q1", "-v", "ON_ERROR_STOP=1", self._database.url]
        subprocess.run(psql, input=empty.encode() + self._script, check=True, stdout=subprocess.DEVNULL)


class Snapshot:
    """The database and the witness, as a disk's snapshot brings them back: as the very same files."""

    def __init__(self, server: Server) -> None:
        assert not server.running
        self._rows = Rows(server.database)
        self._record, self._journal = record(server), journal(server)
        self._entries = self._journal.read_bytes() if self._journal.exists() else b""
        self._kept = server.data_dir.parent / "kept.witness"
        os.link(self._record, self._kept)

    def put_back(self) -> None:
        self._rows.put_back()
        self._journal.write_bytes(self._entries)
        self._record.unlink()
        os.link(self._kept, self._record)


def record(server: Server) -> Path:
    (found,) = (server.data_dir / "witness").glob("*.witness")
    return found


def journal(server: Server) -> Path:
    return record(server).with_suffix(".journal")


def copy(source: Path, target: Path) -> Path:
    subprocess.run(["cp", "-a", source, target], check=True)
    return target


def replace_with(source: Path, target: Path) -> None:
    shutil.rmtree(target)
    copy(source, target)


def findings(server: Server, kind: str) -> list[Any]:
    return [finding for finding in server.api.items("/findings") if finding["kind"] == kind]


def partial_ivs(device: RawDevice) -> list[int]:
    """The manager's, in the order in which they came. A retransmission counts once."""
    replies = {r.datagram: r.message for r in device.client.history if r.message.opt.oscore}
    return [int.from_bytes(oscore.verify_start(reply)[oscore.COSE_PIV]) for reply in replies.values()]


class Building:
    """A group with two members, and another with Sender IDs of one byte. It insists that nothing repeats."""

    def __init__(self, server: Server, fleet: Fleet) -> None:
        self.api = server.api
        self.api.create_group("lights")
        self.api.create_group("small", **SMALL)
        self.lamp = fleet.raw_device("lamp", "lights")
        self.sensor = fleet.raw_device("sensor", "lights", identity=PskIdentity())
        self.api.grant("small", "lamp")
        self.gids: dict[bytes, bytes] = {}
        self.sender_ids: set[bytes] = set()
        self.small_ids: list[tuple[bytes, bytes]] = []
        self.nums: list[int] = []
        self.sensor.join("lights")
        self.join()
        self.join_small()

    def join(self) -> None:
        joined = self.lamp.join("lights")
        assert joined.sender_id is not None
        assert joined.sender_id not in self.sender_ids, "invariant 3"
        self.sender_ids.add(joined.sender_id)
        self._see(joined.gid, joined.master_secret)

    def join_small(self) -> None:
        joined = self.lamp.join("small")
        assert joined.sender_id is not None
        assert (joined.sender_id, joined.master_secret) not in self.small_ids, "invariant 2"
        self.small_ids.append((joined.sender_id, joined.master_secret))
        self._see(joined.gid, joined.master_secret)

    def exercise(self) -> None:
        for _ in range(2):
            self.join()
            self.api.rekey("lights")
            fields = cbor2.loads(self.sensor.request(GET, LIGHTS).payload)
            self._see(fields[Param.KEY][Key.CONTEXT_ID], fields[Param.KEY][Key.MS])
            self.nums.append(fields[Param.NUM])
        for device in (self.lamp, self.sensor):
            numbers = partial_ivs(device)
            assert len(numbers) == len(set(numbers)), "invariant 2"
            assert max(numbers) < 2**32, "some stacks cannot read a longer Partial IV"

    def assert_all_went_forward(self) -> None:
        """So that devices take the new keys, and the manager's notifications."""
        for numbers in (self.nums, partial_ivs(self.lamp), partial_ivs(self.sensor)):
            assert numbers == sorted(set(numbers))

    def _see(self, gid: bytes, secret: bytes) -> None:
        assert self.gids.setdefault(gid, secret) == secret, "invariant 3"
