"""The simulated fleet against the real server."""

from concurrent.futures import ThreadPoolExecutor

from harness.server import BINARY


def start(members, group, count, *flags, prefix=()):
    api = members.server.api
    command = [BINARY, "member", "simulate", "--count", count, *flags]
    fleet = members.spawn(
        [*prefix, *command, "--manager-credential", api.edhoc_credential().hex(), members.uri(group)]
    )
    fleet.until(fleet.lines, "the credentials are printed")

    def enrol(number, credential):
        api.enrol(f"lamp{number}", credential=credential)
        api.grant(group, f"lamp{number}")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(enrol, range(count), fleet.lines()[0]["credentials"]))
    assert fleet.ask("join")["errors"] == [None] * count
    return fleet


def reaches(fleet, epochs):
    fleet.until(lambda: fleet.ask("epochs")["epochs"] == epochs, "the epochs arrive")


def test_a_thousand_members_join_at_once_and_follow_an_eviction(api, members, lights):
    fleet = start(members, lights, 1000)
    assert api.get(f"/groups/{lights}")["member_count"] == 1000
    reaches(fleet, [api.epoch(lights)] * 1000)
    api.evict(lights, "lamp0")
    reaches(fleet, [None] + [api.epoch(lights)] * 999)


def test_members_share_sockets_when_descriptors_are_scarce(api, members, lights):
    fleet = start(members, lights, 100, prefix=["prlimit", "--nofile=64:64"])
    reaches(fleet, [api.epoch(lights)] * 100)
    api.evict(lights, "lamp0")
    reaches(fleet, [None] + [api.epoch(lights)] * 99)


def test_an_offline_member_delays_nobody_and_catches_up(api, members, lights):
    fleet = start(members, lights, 3)
    before = api.epoch(lights)
    reaches(fleet, [before] * 3)
    fleet.ask("loss 0 100")
    after = [api.rekey(lights) for _ in range(2)][-1]
    reaches(fleet, [before, after, after])
    fleet.ask("loss 0 0")
    reaches(fleet, [after] * 3)
    assert "no such device" in fleet.ask("loss 3 0")["error"]
