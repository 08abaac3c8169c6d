"""The simulated fleet against the real server."""


def test_a_thousand_members_join_at_once_and_follow_an_eviction(api, members, lights):
    fleet = members.simulated(lights, 1000)
    assert api.get(f"/groups/{lights}")["member_count"] == 1000
    fleet.reaches([api.epoch(lights)] * 1000)
    api.evict(lights, "lamp0")
    fleet.reaches([None] + [api.epoch(lights)] * 999)


def test_members_share_sockets_when_descriptors_are_scarce(api, members, lights):
    fleet = members.simulated(lights, 100, prefix=["prlimit", "--nofile=64:64"])
    fleet.reaches([api.epoch(lights)] * 100)
    api.evict(lights, "lamp0")
    fleet.reaches([None] + [api.epoch(lights)] * 99)


def test_an_offline_member_delays_nobody_and_catches_up(api, members, lights):
    fleet = members.simulated(lights, 3)
    before = api.epoch(lights)
    fleet.reaches([before] * 3)
    fleet.ask("loss 0 100")
    after = [api.rekey(lights) for _ in range(2)][-1]
    fleet.reaches([before, after, after])
    fleet.ask("loss 0 0")
    fleet.reaches([after] * 3)
    assert "no such device" in fleet.ask("loss 3 0")["error"]
