"""Commissioning with every default, judged on the true stage between the positions that it measured."""

from functools import cache

import numpy as np
import pytest

from hal.rig.rig import load_rig
from sim.linear import linearise
from tests.rt_runtime.stages import simulated
from tests.sim.harsh import changed
from tests.tuner.identification.rigs import fine_lines, on_truth
from tuner.analysis.check import check
from tuner.commissioning.commissioning import commission
from tuner.frf import FrfSet
from tuner.tuning.tune import tune

POSITIONS, MOST_DB, SEEDS = 500, 6.5, range(10)


def other_planar():
    """The reference rig with its modes elsewhere, and other errors in its coils."""
    rig, rng = load_rig("mmpa-sim"), np.random.default_rng(7)
    modes = [
        one.model_dump() | {"frequency_hz": one.frequency_hz * rng.uniform(0.8, 1.3)} for one in rig.simulation.modes
    ]
    return changed(rig, simulation={"modes": modes, "seed": 7})


RIGS = {
    "gantry-sim": lambda: load_rig("gantry-sim"),
    "mmpa-sim": lambda: load_rig("mmpa-sim"),
    "heavy-sim": lambda: changed("heavy-sim", simulation={"mass_kg": 19.8}),
    "other modes": other_planar,
}


def exact(rig, hz, points):
    names = {"sample_rate_hz": rig.sample_rate_hz, "scheduling_names": rig.scheduling_names}
    return FrfSet(hz, linearise(rig, hz, points), points, rig.axes, **names)


def true_peaks_db(rig, controller, positions):
    """The higher of the peaks of S and T at each position, in plain NumPy."""
    hz = fine_lines(rig) if rig.kind == "planar" else np.geomspace(2, 0.49 * rig.sample_rate_hz, 3000)
    scales = exact(rig, hz, rig.operating_points).scales
    eye, peaks = np.eye(len(scales)), []
    for at in positions:
        loop = linearise(rig, hz, at[None])[0] @ controller.response(hz, at if controller.is_scheduled else None)
        s = np.linalg.inv(eye + loop) * scales / scales[:, None]
        both = np.concatenate([s, eye - s])
        sizes = np.linalg.norm(both, axis=(1, 2))  # a singular value is at least its longest row, and at most this
        peaks.append(np.linalg.norm(both[sizes >= np.linalg.norm(both, axis=2).max()], 2, axis=(1, 2)).max())
    return 20 * np.log10(peaks), hz


@pytest.fixture(scope="module")
def commissioned(soak, tmp_path_factory):
    if not soak:
        pytest.skip("it takes minutes; tests/stagetune/commands/test_commission.py is its quick part")

    @cache
    def run(name, seed):
        rig = changed(name, simulation={"seed": seed}) if seed else RIGS[name]()
        with simulated(tmp_path_factory.mktemp("faults"), rig) as (stage, _):
            return rig, commission(stage, seed=seed)

    return run


@pytest.mark.parametrize("name", RIGS)
def test_the_limits_hold_between_the_measured_positions(commissioned, name):
    require_limits(name, *commissioned(name, 0))


@pytest.mark.parametrize("seed", SEEDS[1:])
def test_they_hold_with_other_noise_and_another_search(commissioned, seed):
    require_limits(f"seed {seed}", *commissioned("mmpa-sim", seed))


def test_nine_seeds_of_ten_verify_within_two_rounds(commissioned):
    results = [commissioned("mmpa-sim", seed)[1] for seed in SEEDS]
    assert sum(result.verified and len(result.rounds) <= 2 for result in results) >= 9


def require_limits(name, rig, result):
    assert result.verified
    points = np.array(rig.operating_points)
    positions = np.random.default_rng(0).uniform(points.min(0), points.max(0), (POSITIONS, points.shape[1]))
    peaks_db, hz = true_peaks_db(rig, result.controller, positions)
    print(f"\n{name}: {len(result.rounds)} rounds, {result.frfs.points} points")
    print(f"{result.tuning.check.mean_bandwidth_hz:.1f} Hz, peak {peaks_db.max():.2f} dB")
    print(f"{sum(peaks_db > result.tuning.check.travel.bound_db)} over the check's bound")
    assert check(result.controller, exact(rig, hz, positions[np.argsort(peaks_db)[-25:]])).stable
    assert peaks_db.max() <= MOST_DB


@pytest.mark.parametrize("name", ["mmpa-sim", "heavy-sim"])
def test_identified_data_serves_nearly_as_well_as_exact_data(commissioned, name):
    """The first round has the rig's points and the usual guard, as the tuning on exact data does."""
    rig, result = commissioned(name, 0)
    on_exact = tune(exact(rig, fine_lines(rig), np.array(rig.operating_points)))
    true_hz, exact_hz = (on_truth(rig, one.controller)[1] for one in (result.rounds[0].tuning, on_exact))
    print(f"\n{name}: tuned on identified data {true_hz:.1f} Hz, on exact data {exact_hz:.1f} Hz")
    assert true_hz >= 0.9 * exact_hz
