"""The server-sent stream of audit records."""

import contextlib
import json
import shutil

from harness.accounts import add_token
from harness.waiting import wait_until

MAX_STREAMS = 256


@contextlib.contextmanager
def listen(api, **headers):
    """Gives the events as (name, ID, data), beginning with `ready`."""

    def events(response):
        fields = {}
        for line in response.iter_lines():
            name, _, value = line.partition(": ")
            fields[name] = value
            if not line and "data" in fields:
                yield fields.get("event", "message"), int(fields["id"]), json.loads(fields["data"])
                fields = {}

    with api.http.stream("GET", "/events", headers=headers) as response:
        assert (response.status_code, response.headers["content-type"]) == (200, "text/event-stream")
        yield events(response)


def resume(api, after):
    return listen(api, **{"Last-Event-ID": str(after)})


def test_a_change_on_another_server_arrives_and_shutdown_ends_the_stream(api, server, new_server):
    second = new_server(database=server.database)
    second.data_dir.mkdir(mode=0o700)
    shutil.copy(server.data_dir / "master.key", second.data_dir)
    second.start()
    with listen(second.api, Authorization=f"Bearer {server.token}") as events:
        name, start, _ = next(events)
        assert name == "ready"
        api.create_group("lights")
        assert next(events) == ("message", start + 1, api.items("/audit", group="lights")[0])
        assert second.terminate() == 0
        assert list(events) == []


def test_a_stream_resumes_without_a_gap_however_far_behind(api, server, lights):
    with listen(api) as events:
        _, start, _ = next(events)
    server.database.sql(
        """INSERT INTO audit (actor, action, detail)
           SELECT 'system', 'test.filler', json_build_object('n', n) FROM generate_series(1, 3000) n"""
    )
    server.restart()
    with resume(api, start) as events:
        assert next(events)[:2] == ("ready", start)
        for n in range(1, 3001):
            _, position, record = next(events)
            assert (position, record["detail"]) == (start + n, {"n": n})
        api.rekey(lights)
        assert next(events)[2]["action"] == "group.rekeyed"


def test_a_stream_that_cannot_resume_says_so(api, server, lights):
    with resume(api, 10**6) as events:
        assert [next(events)[0] for _ in range(2)] == ["ready", "reset"]
        api.rekey(lights)
        assert "group.rekeyed" in (record["action"] for _, _, record in events)
    server.flags += ["--audit-retention", "1s"]
    server.restart()
    wait_until(lambda: api.get("/audit/chain")["removed_through"], "records are removed")
    with resume(api, 0) as events:
        assert [next(events)[0] for _ in range(2)] == ["ready", "reset"]
    api.call("GET", "/events", 400, headers={"Last-Event-ID": "x"})


def test_streams_are_limited_and_a_closed_one_frees_its_place(api):
    def status():
        with api.http.stream("GET", "/events") as response:
            return response.status_code

    with contextlib.ExitStack() as streams:
        for _ in range(MAX_STREAMS):
            streams.enter_context(listen(api))
        assert status() == 429
    wait_until(lambda: status() == 200, "a place is free")


def test_a_stream_keeps_to_its_groups_and_ends_with_its_token(api, server, lights):
    token = add_token(server, "janitor", "operator", groups=[lights])
    with listen(api, Authorization=f"Bearer {token}") as events:
        assert next(events)[0] == "ready"
        api.create_group("blinds")
        add_token(server, "another", "auditor")
        api.rekey(lights)
        record = next(events)[2]
        assert (record["action"], record["group"]) == ("group.rekeyed", lights)
        api.call("DELETE", "/tokens/janitor", 204)
        assert [record for _, _, record in events if record["group"] != lights] == []
