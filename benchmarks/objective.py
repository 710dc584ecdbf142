"""One evaluation of the objective on 11 points x 600 lines x 6 x 6, at a tuned controller, on one thread.

That is the dearest place to evaluate it: many lines lie on their limits there.
"""

import numpy as np

from benchmarks.reference import TUNED, numpy_seconds, reference_frfs
from benchmarks.rows import Row, best_seconds
from rt_runtime.controller.file import load_controller
from tuner.analysis.asymptote import infer_asymptote
from tuner.objective.bfgs import descend, new_descent
from tuner.objective.cost import Stiffness, survey
from tuner.objective.problem import new_work
from tuner.tuning.objective import Objective
from tuner.tuning.sampling import build_task
from tuner.tuning.specification import Specification

SQUARINGS = 9


def run() -> list[Row]:
    frfs, controller = reference_frfs(), load_controller(TUNED)
    task = build_task(frfs, Specification(), infer_asymptote(frfs), np.full(6, 3), controller.schedule)
    task = task.at_points(np.arange(frfs.points)).on_lines(np.flatnonzero(np.isin(task.hz, frfs.frequency_hz)))
    structure = controller.structure
    objective = Objective(structure, task)
    x = objective.space.variables(structure)
    x = np.r_[x, objective.survey(x[None], SQUARINGS).log_bandwidths[0]]
    problem, work, state = objective.problem, new_work(objective.problem), new_descent(x, np.eye(len(x)))
    value_s = best_seconds(lambda: survey(problem, work, SQUARINGS, x[None], np.empty((1, 8))), 200)
    both_s = best_seconds(lambda: descend(problem, work, Stiffness(SQUARINGS, 1.0), state, 0, 0.0), 200)
    value_ms, both_ms, peer_ms = 1e3 * value_s, 1e3 * both_s, 1e3 * numpy_seconds()
    return [
        Row(
            "one objective evaluation", value_ms, peer_ms, "ms", "NumPy", "100 times faster", 100 * value_ms <= peer_ms
        ),
        Row("with its gradient", both_ms, value_ms, "ms", "the value alone", "within 3 times", both_ms <= 3 * value_ms),
    ]
