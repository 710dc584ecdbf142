"""Where the search spends its work, and what it must not lose on the way."""

from dataclasses import replace

import numpy as np
import pytest

import stagetune
from sim.linear import linearise
from tests.tuner.tuning.plants import RATE_HZ, axis, lines_hz, measured, pair
from tuner.tuning.posing import pose_problem
from tuner.tuning.problem.preparation import view_data
from tuner.tuning.problem.specification import Specification
from tuner.tuning.search import search, settings
from tuner.tuning.search.active_set import ActiveSet, first_sample
from tuner.tuning.search.objective import Candidate
from tuner.tuning.search.vetting import keeps_limits


def test_axes_rest_once_their_searches_stop_paying_and_hand_on_their_starts(monkeypatch):
    calls = []
    monkeypatch.setattr(
        search, "propose", lambda _task, _best, j, _tried, starts, _seed: calls.append((j, starts)) or []
    )
    stagetune.tune(measured(pair()), bandwidth_hz="20,max")
    starts = settings.ROUND_STARTS
    assert sorted(calls) == [(0, starts), (1, starts)] + [(1, 1.5 * starts)] * (settings.PATIENCE - 1)


def test_a_descent_that_strays_over_a_limit_that_it_did_not_see_loses_no_bandwidth():
    frfs, spec = measured(axis(600), axis(250), scheduling=[[0], [1]]), Specification(schedule_degree=0, effort=0.25)
    task = pose_problem(view_data(frfs, spec), spec).task
    start = Candidate(stagetune.tune(frfs, spec).controller.structure)
    active, starts = ActiveSet(task, first_sample(task, False, None), start), []
    descend = active._descend

    def blind_at_first(one, stage):
        starts.append(one)
        if len(starts) == 1:
            active.sample = replace(active.sample, scenarios=np.array([0]))
        return descend(one, stage._replace(budget=stage.budget // 8))

    active._descend = blind_at_first
    found = active.descend(start, settings.FINISH[-1], aims=0, exact=True)
    assert starts[:2] == [start, start]
    assert keeps_limits(task, found)


@pytest.mark.parametrize("seed", range(3))
def test_a_quarter_of_the_starts_find_the_best_basin_of_the_reference_rigs_ry(seed):
    """The full effort ends at 90.6 Hz. The next basin is at 88.9 Hz."""
    rig, hz = stagetune.load_rig("mmpa-sim"), np.r_[np.geomspace(1, 126, 60, False), np.geomspace(126, 2450, 300)]
    response = linearise(rig, hz, rig.operating_points)[..., 4:5, 4:5]
    frfs = stagetune.FrfSet(hz, response, rig.operating_points, sample_rate_hz=rig.sample_rate_hz)
    assert stagetune.tune(frfs, schedule_degree=0, effort=0.25, seed=seed).check.mean_bandwidth_hz > 90.4


def test_the_bandwidth_of_a_flat_plant_holds_if_its_static_gain_is_as_much_lower_as_its_lines_allow():
    hz, plant = lines_hz(), axis(stiffness=2e7)
    response = plant.response(hz) * np.minimum(hz / 4, 1)[:, None, None] ** 0.15
    result = stagetune.tune(stagetune.FrfSet(hz, response[None], sample_rate_hz=RATE_HZ), effort=0.25)
    assert result.check.view.asymptote.spring[0] > 0.14
    loop = response[0] / 1.14 * result.controller.response(np.array([0.01]))
    assert 4 * 0.01 * abs(1 + loop.item()) > 0.99 * result.check.mean_bandwidth_hz
