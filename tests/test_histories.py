"""Seeded random histories. After each step, what every door says is held against what the devices have."""

import os

import pytest

from harness.model.steps import Steps

# HISTORY_SEEDS=40 looks further than the suite does.
SEEDS = range(int(os.environ.get("HISTORY_SEEDS", "3")))


@pytest.mark.parametrize("seed", SEEDS)
def test_keys_stay_where_they_belong_and_the_doors_say_so(server, fleet, clock, tmp_path, seed):
    (tmp_path / "backups").mkdir()
    steps = Steps(server, fleet, clock, tmp_path / "backups", seed)
    for number, step in enumerate(steps.history()):
        print(number, step.__name__)
        step()
        if step != steps.turn_away:
            steps.building.check()
