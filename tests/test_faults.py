"""The fault test, and proof that it notices each invariant being broken. `make faults` runs it at length."""

import contextlib
import os

import pytest

from harness.faults.ledger import Breach
from harness.faults.trial import Trial
from harness.instances import Instance
from harness.machines import share_secrets

KILLS = int(os.environ.get("FAULT_KILLS", "16"))
SEED = int(os.environ.get("FAULT_SEED", "1"))
KILLS_PER_ROUND = 50
LOSS = 0.1


@pytest.fixture(scope="module")
def postgres():
    with contextlib.closing(Instance()) as postgres:
        # A crash now loses recent commits, unless the server insists on durable ones.
        postgres.settings["synchronous_commit"] = "off"
        postgres.start()
        yield postgres


@pytest.fixture
async def new_trial(postgres, new_server, new_fleet):
    postgres.database.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    # The devices join in a loop on purpose.
    flags = ["--join-allowance", "0"]
    first, second = (new_server(database=postgres.database, flags=flags) for _ in range(2))
    first.start()
    share_secrets(first, second)
    second.start()
    async with contextlib.AsyncExitStack() as stack:

        def make(size):
            trial = Trial(postgres, [first, second], new_fleet(first), size, SEED)
            stack.push_async_callback(trial.close)
            return trial

        yield make


@pytest.mark.timeout(240 + 5 * KILLS)
async def test_the_invariants_hold_through_kills_crashes_and_loss(new_trial, capsys):
    trial = new_trial(size=12)
    for done in range(0, KILLS, KILLS_PER_ROUND):
        await trial.storm(min(KILLS - done, KILLS_PER_ROUND), LOSS)
        assert await trial.judge() == {}
        if KILLS > KILLS_PER_ROUND:
            with capsys.disabled():
                print(", ".join(f"{count} {what}" for what, count in sorted(trial.ledger.counts.items())))
    assert all(trial.ledger.counts[what] for what in ("joins", "crashes of Postgres", "datagrams dropped"))


def trigger(event, table, statement):
    body = f"BEGIN {statement}; RETURN NEW; END"
    return f"""CREATE FUNCTION spoil_{table}() RETURNS trigger LANGUAGE plpgsql AS '{body}';
               CREATE TRIGGER spoil BEFORE {event} ON {table}
               FOR EACH ROW EXECUTE FUNCTION spoil_{table}();"""


SABOTAGE = {
    # Every lease is the first one again.
    Breach.NONCE: trigger("UPDATE", "channels", "NEW.next_sequence = 256; NEW.lease_size = 256"),
    Breach.SENDER_ID: trigger("UPDATE", "groups", "NEW.sender_ids_issued = OLD.sender_ids_issued")
    + "ALTER TABLE sender_ids DROP CONSTRAINT sender_id_never_reassigned",
    Breach.GID: trigger("UPDATE", "groups", "NEW.gid = OLD.gid")
    + "ALTER TABLE epochs DROP CONSTRAINT gid_never_reassigned",
    # An eviction is answered, and undone.
    Breach.LATER_KEY: trigger("UPDATE", "members", "NEW.left_at = NULL")
    + trigger("DELETE", "grants", "RETURN NULL"),
    # A new Sender ID is answered, and not kept.
    Breach.LOST_CHANGE: trigger("UPDATE", "members", "NEW.sender_id = OLD.sender_id"),
    Breach.BEHIND: trigger("INSERT", "observations", "NEW.quiet = true"),
}


@pytest.mark.parametrize("breach", SABOTAGE, ids=lambda breach: breach.name.lower())
async def test_it_notices_sabotage(new_trial, postgres, breach):
    trial = new_trial(size=2)
    postgres.database.sql(SABOTAGE[breach])
    stays, goes = trial.members
    for action in (stays.join, goes.join, goes.be_evicted, goes.intrude, stays.renew):
        await action()
    for server in trial.servers:
        server.restart()
    await stays.renew()
    await trial.operator.rekey(stays.group)
    assert breach in await trial.judge(patience=1)
