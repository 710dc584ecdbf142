"""Which of an axis's basins are tried."""

import math

import numpy as np

from rt_runtime.controller.blocks import Integrator, Lead
from rt_runtime.controller.network import Series
from rt_runtime.controller.parameter import Parameter
from tests.tuner.tuning import plants
from tests.tuner.tuning.search.test_objective import task_on
from tuner.tuning.search.basins import outline
from tuner.tuning.search.objective import BANDWIDTH, Candidate
from tuner.tuning.search.proposals import _untried

HZ = plants.lines_hz()
TASK = task_on(HZ, plants.axis().response(HZ)[None], np.full((len(HZ), 9, 1), 0.5), 3)


def leads(*corners_hz, cost=0.0):
    blocks = [Lead(Parameter(zero_hz), Parameter(pole_hz)) for zero_hz, pole_hz in corners_hz]
    return Candidate(Series(*blocks, Integrator(Parameter(1e9))), cost, {(0, BANDWIDTH): math.log(100)})


def test_a_clearly_better_twin_of_the_present_basin_is_tried_first_whatever_else_looks_like_it():
    present, rival, better = (leads((hz, 9000.0), cost=cost) for hz, cost in ((30.0, 0), (31.0, 0), (29.0, -0.05)))
    other = leads((30.0, 200.0), cost=0.05)
    tried = [outline(rival.structure, TASK)]
    assert _untried(TASK, present, [better, other], tried) == [better, other]
    assert _untried(TASK, present, [present, other], [outline(other.structure, TASK)]) == []
