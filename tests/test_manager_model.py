"""Seeded random joins, leaves and crashes, with the invariants checked against a model after each step."""

import random
import time

import cbor2
import pytest
from aiocoap import CHANGED, CONTENT, CREATED, DELETE, DELETED, FORBIDDEN, GET, POST

from harness.joining import JoinRequest
from harness.wire import Key, Param

GROUP = "lights"
PATH = f"/ace-group/{GROUP}"
GROUP_SENDER_ID = 21


class Model:
    def __init__(self, server, fleet, seed):
        self.server, self.api, self.rng = server, server.api, random.Random(seed)
        self.devices = {name: fleet.raw_device(name, GROUP) for name in "abcdef"}
        self.granted = set(self.devices)
        self.members = {}
        self.epoch = 0
        self.sender_ids = set()
        self.keys = {}

    def join(self, name):
        device = self.devices[name]
        if name not in self.granted:
            assert device.request(POST, PATH).code == FORBIDDEN
            return
        response = device.submit(self.application(device))
        assert response.code == (CHANGED if name in self.members else CREATED)
        # Invariant 5: a newcomer's key is one that did not exist before.
        self.epoch += name not in self.members
        self.assign(name, self.learn(response)[Key.SENDER_ID])

    def leave(self, name):
        response = self.devices[name].request(DELETE, f"{PATH}/nodes/{name}")
        assert response.code == (DELETED if name in self.members else FORBIDDEN)
        self.remove(name)

    def renew(self, name):
        response = self.devices[name].request(POST, f"{PATH}/nodes/{name}")
        assert response.code.is_successful() == (name in self.members)
        if name in self.members:
            self.assign(name, cbor2.loads(response.payload)[GROUP_SENDER_ID])

    def evict_or_grant(self, name):
        if name in self.granted:
            self.api.evict(GROUP, name)
            self.remove(name)
        else:
            self.api.grant(GROUP, name)
        self.granted ^= {name}

    def rekey(self, _name):
        self.api.rekey(GROUP)
        self.epoch += 1

    def crash_during_joins(self, _name):
        """Each join happens wholly or not at all, and surely if it was answered (invariant 1)."""
        joiners = [self.devices[name] for name in sorted(self.granted - set(self.members))]
        requests = [device.protect(POST, PATH, self.application(device).payload) for device in joiners]
        for device, request in zip(joiners, requests, strict=True):
            device.client.send(device.client.frame(request.outer))
        time.sleep(self.rng.uniform(0, 0.03))
        self.server.restart()

        epoch, stored = self.api.epoch(GROUP), self.api.members(GROUP)
        newcomers = set(stored) - set(self.members)
        assert bool(newcomers) <= epoch - self.epoch <= len(newcomers)
        self.epoch = epoch
        for device, request in zip(joiners, requests, strict=True):
            if device.name in newcomers:
                self.assign(device.name, bytes.fromhex(stored[device.name]["sender_id"]))
            for answer in device.client.drain(0.001):
                if answer.opt.oscore is not None:
                    key = cbor2.loads(request.open(answer).payload)[Param.KEY]
                    assert key[Key.SENDER_ID] == self.members[device.name]

    def check(self):
        stored = {name: bytes.fromhex(m["sender_id"]) for name, m in self.api.members(GROUP).items()}
        assert stored == self.members
        for name, device in self.devices.items():
            response = device.request(GET, PATH)
            # Invariant 4: only members get the key.
            assert response.code == (CONTENT if name in self.members else FORBIDDEN)
            if name in self.members:
                self.learn(response)

    def application(self, device):
        join = JoinRequest(GROUP, device.challenge(GROUP))
        join.ask_for_no_credentials()
        return join

    def learn(self, response):
        fields = cbor2.loads(response.payload)
        assert fields[Param.NUM] == self.epoch
        key = fields[Param.KEY]
        pair = (key[Key.CONTEXT_ID], key[Key.MS])
        assert self.keys.setdefault(self.epoch, pair) == pair
        # Invariant 3: no two epochs share a Gid. Nor do they share a secret.
        assert all(len(set(column)) == len(self.keys) for column in zip(*self.keys.values(), strict=True))
        return key

    def assign(self, name, sender_id):
        assert sender_id not in self.sender_ids, "invariant 3"
        self.sender_ids.add(sender_id)
        self.members[name] = sender_id

    def remove(self, name):
        self.epoch += self.members.pop(name, None) is not None


@pytest.mark.parametrize("seed", range(3))
def test_the_invariants_hold_through_random_changes_and_crashes(server, fleet, lights, seed):
    model = Model(server, fleet, seed)
    steps = [model.join] * 6 + [model.leave, model.evict_or_grant] * 2
    steps += [model.renew, model.rekey, model.crash_during_joins]
    for _ in range(60):
        model.rng.choice(steps)(model.rng.choice("abcdef"))
        model.check()

    for device in model.devices.values():
        options = [r.message.opt.oscore for r in device.client.history if r.message.opt.oscore is not None]
        assert len(set(options)) == len(options), "invariant 2: a Partial IV was used twice"
    actions = [record["action"] for record in server.api.items("/audit", group=GROUP)]
    departures = actions.count("member.left") + actions.count("member.evicted")
    assert actions.count("member.joined") - departures == len(model.members), "invariant 8"
    assert actions.count("group.rekeyed") == model.epoch, "invariant 8"


def test_a_group_whose_gid_counter_is_full_moves_to_a_new_prefix(server, api, lights):
    prefix = api.get(f"/groups/{lights}")["gid"][:-4]
    server.database.sql("UPDATE groups SET gid = %s", bytes.fromhex(f"{prefix}fffe"))
    gids = []
    for epoch in (1, 2, 3):
        assert api.rekey(lights) == epoch
        gids.append(api.get(f"/groups/{lights}")["gid"])
    assert gids[0] == f"{prefix}ffff"
    assert not gids[1].startswith(prefix)
    assert gids[2] == f"{gids[1][:-4]}0001"


@pytest.mark.parametrize(
    "counter", ["gid = (SELECT gid FROM epochs WHERE epoch = 0)", "sender_ids_issued = 0"]
)
def test_the_database_refuses_a_gid_or_sender_id_that_was_used_before(server, fleet, lights, counter):
    """Invariant 3, even if a counter goes back."""
    fleet.raw_device("lamp", lights).join(lights)
    server.database.sql(f"UPDATE groups SET {counter}")
    switch = fleet.raw_device("switch", lights)
    assert not switch.submit(JoinRequest(lights, switch.challenge(lights))).code.is_successful()
    assert set(server.api.members(lights)) == {"lamp"}
