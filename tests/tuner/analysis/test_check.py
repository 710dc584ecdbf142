import json
from dataclasses import replace

import control
import numpy as np
import pytest

from hal.base.errors import InputError
from rt_runtime.controller.blocks import PID, Gain, LowPass, Notch
from rt_runtime.controller.controller import Controller
from rt_runtime.controller.network import Diagonal, Series
from rt_runtime.controller.parameter import Parameter
from rt_runtime.controller.schedule import Schedule
from tests.tuner.analysis.loops import (
    TAU,
    diagonal,
    flexible_mass,
    held,
    lag,
    lead,
    mass,
    measured,
    noisy,
    notch,
    pid,
    response,
    series,
    static,
    system,
    truth,
)
from tuner.analysis.check import check
from tuner.frf import FrfSet

HZ = np.geomspace(1, 2400, 400)
RATE = 5000
MASS = held(mass(), RATE)
COUPLED = series(static([[1, 30], [0.002, 900]]), diagonal(flexible_mass(500, -0.1, 0.03), mass()))
COUPLED_K = diagonal(pid(40), pid(70, gain=1 / 900))


def blocks(crossover_hz):
    w = TAU * crossover_hz
    return Series(PID(w * w / 3, w**3 / 15, w, 4 * crossover_hz), LowPass(10 * crossover_hz))


def peer(k):
    return control.ss(k.a, k.b, k.c, k.d, k.dt or 0)


def exact_peaks_db(plant, gain, scales):
    s = np.linalg.inv(np.eye(len(scales)) + plant @ gain) * scales / scales[:, None]
    return [20 * np.log10(np.linalg.norm(m, 2, axis=(-2, -1)).max()) for m in (s, np.eye(len(scales)) - s)]


def along_x(residue_at, xs):
    """A mass whose mode at 400 Hz shows as `residue_at` says."""
    lines = [response(held(flexible_mass(400, residue_at(x), 0.02), RATE), HZ) for x in xs]
    return FrfSet(HZ, np.array(lines), np.array(xs))


def test_the_margins_of_a_textbook_loop():
    plant = held(series(lag(0, 2 / TAU), lag(1 / TAU), lag(2 / TAU, 1 / TAU)), 20)
    margins = check(static(1, 0.05), measured(plant, np.geomspace(0.001, 9.9, 200))).axes[0].margins
    assert margins.gain_margin == pytest.approx(2.79, abs=0.005)
    assert margins.phase_margin_deg == pytest.approx(31.5, abs=0.05)


def test_a_margin_without_a_crossing_is_none():
    low = check(static(0.5), measured(series(lag(10), lag(30), lag(90)), HZ)).axes[0]
    assert (low.margins.phase_margin_deg, low.margins.crossover_hz, low.bandwidth_hz) == (None, None, None)
    assert low.margins.gain_margin == pytest.approx(2 * 40 * 100 * 120 / 27000, rel=1e-3)
    first_order = check(static(1), measured(lag(0, 50), HZ)).axes[0].margins
    assert (first_order.gain_margin, first_order.gain_margin_hz) == (None, None)
    assert (first_order.phase_margin_deg, first_order.crossover_hz) == pytest.approx((90, 50))


def test_of_several_crossovers_the_worst_is_given():
    plant, controller = flexible_mass(300, 0.5, 0.01), pid(80)
    gains, phases, _, gain_w, phase_w, _ = control.stability_margins(peer(series(controller, plant)), returnall=True)
    found = check(controller, measured(plant, HZ)).axes[0].margins
    assert len(phases) == 3
    k, j = abs(phases).argmin(), abs(np.log(gains)).argmin()
    assert (found.phase_margin_deg, found.phase_margin_hz) == pytest.approx((abs(phases[k]), phase_w[k] / TAU), 5e-3)
    assert (found.gain_margin, found.gain_margin_hz) == pytest.approx((gains[j], gain_w[j] / TAU), 5e-3)
    assert found.crossover_hz == pytest.approx(phase_w.min() / TAU, 1e-3)


@pytest.mark.parametrize("axis", [0, 1])
def test_an_axis_of_a_coupled_loop_goes_unstable_at_its_gain_margin(axis):
    margin = check(COUPLED_K, measured(COUPLED, HZ)).axes[axis].margins.gain_margin
    for power, expected in ((0.99, "stable"), (1.01, "unstable")):
        gains = np.diag(np.where(np.arange(2) == axis, margin**power, 1))
        assert truth(COUPLED, series(static(gains), COUPLED_K)) == expected


def test_peaks_and_bandwidth_follow_their_definitions():
    frfs = measured(COUPLED, HZ)
    result, gain = check(COUPLED_K, frfs), response(COUPLED_K, HZ)
    assert [result.peak_s_db, result.peak_t_db] == pytest.approx(exact_peaks_db(frfs.response, gain, frfs.scales))
    hz = np.r_[1e-3, HZ]
    s = abs(np.diagonal(np.linalg.inv(np.eye(2) + response(COUPLED, hz) @ response(COUPLED_K, hz)), 0, 1, 2))
    expected = (2 * hz[:, None] * (2 / s) ** (1 / 3)).min(0)
    assert [axis.bandwidth_hz for axis in result.axes] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("feature", ["controller", "plant"])
def test_a_peak_cannot_hide_between_lines(feature):
    hz = np.sqrt(HZ[300] * HZ[301])
    plant = flexible_mass(hz, -0.03, 0.001) if feature == "plant" else mass()
    controller = series(pid(100), notch(hz, 0.002, 0.0006)) if feature == "controller" else pid(100)
    result, dense = check(controller, measured(plant, HZ)), np.linspace(0.98 * hz, 1.02 * hz, 4001)
    true_db = exact_peaks_db(response(plant, dense), response(controller, dense), np.ones(1))[0]
    assert result.stable
    assert true_db > result.peak_s_db + 2
    assert result.s.between_lines.db == pytest.approx(true_db, abs=0.1)
    assert any("between the lines" in text for text in result.warnings)
    assert "more lines" in result.axes[0].limit.advice


def test_the_bounded_peak_of_one_axis_is_that_of_the_worst_plant_in_the_disc():
    frfs = measured(MASS, HZ)
    result = check(pid(100, RATE), replace(frfs, variance=abs(0.02 * frfs.response) ** 2), confidence=0.9)
    radius = 0.02 * np.sqrt(np.log(len(HZ) / 0.1))
    loop = (frfs.response[0] @ response(pid(100, RATE), HZ)).ravel()
    assert result.s.bounded.db == pytest.approx(-20 * np.log10((abs(1 + loop) - radius * abs(loop)).min()))
    assert result.confidence == 0.9


def test_bounded_peaks_cover_the_truth():
    frfs, rng = measured(COUPLED, HZ), np.random.default_rng(0)
    true_db = exact_peaks_db(frfs.response, response(COUPLED_K, HZ), frfs.scales)
    for _ in range(10):
        result = check(COUPLED_K, noisy(frfs, 0.02 * abs(frfs.response), rng, stated=True))
        assert true_db[0] < result.s.bounded.db < true_db[0] + 2.5
        assert true_db[1] < result.t.bounded.db < true_db[1] + 2.5


def test_rough_lines_without_a_variance_are_warned_of():
    frfs = measured(MASS, HZ)
    assert check(pid(60, RATE), frfs).warnings == ()
    result = check(pid(60, RATE), noisy(frfs, 0.1 * abs(frfs.response), np.random.default_rng(0), stated=False))
    assert result.stable
    assert any("rough" in text and "variance" in text for text in result.warnings)


def test_a_controller_that_amplifies_noise_is_warned_of():
    controller = series(pid(10), lead(30, 3000), lead(60, 3000), static(5000))
    assert any("amplifies the sensor noise" in text for text in check(controller, measured(mass(), HZ)).warnings)


def test_a_crossover_under_the_first_line_is_warned_of():
    result = check(pid(0.5), measured(mass(), HZ))
    assert result.stable
    assert any("under the first line" in text for text in result.warnings)


def test_a_missing_band_is_warned_of():
    result = check(pid(60), measured(mass(), HZ[(HZ < 150) | (HZ > 300)]))
    assert any("no line lies between 14" in text for text in result.warnings)


def test_a_verdict_that_rests_on_a_steep_fall_is_undecidable():
    frfs = measured(series(mass(), lag(200), lag(200)), HZ[HZ < 400])
    results = [check(controller, frfs) for controller in (pid(20), series(pid(20), notch(1200, 2, 2e-5)))]
    assert [result.verdict for result in results] == ["stable", "undecidable"]
    assert "goes on as a mass" in results[1].reason


def test_limits_name_delay_a_notch_or_scheduling():
    delayed = check(pid(130, RATE), measured(held(mass(), RATE, 1), HZ)).axes[0].limit
    assert (delayed.active, delayed.function) == (True, "S")
    assert "less delay" in delayed.advice
    fixed = check(pid(60, RATE), along_x(lambda x: 0.7, [0.0])).axes[0].limit
    assert "another notch" in fixed.advice
    assert fixed.hz == pytest.approx(400, rel=0.05)
    moving = check(pid(60, RATE), along_x(lambda x: 0.7 * x, [-1.0, 0, 1])).axes[0].limit
    assert ("scheduling" in moving.advice, moving.point) == (True, 2)
    assert not check(pid(20, RATE), measured(MASS, HZ)).axes[0].limit.active


def test_a_peak_between_the_points_is_predicted():
    def residue_at(x):
        return 0.8 * (1 - (x - 0.25) ** 2)

    result = check(pid(60, RATE), along_x(residue_at, [-1.0, -0.75, -0.5, 1]))
    assert result.travel.position == result.travel.next_position == (0.25,)
    assert result.travel.peak.db == pytest.approx(check(pid(60, RATE), along_x(residue_at, [0.25])).peak_s_db)
    assert result.travel.error_db == pytest.approx(0, abs=1e-6)
    assert any("between the points" in text and "x = 0.25" in text for text in result.warnings)


def test_instability_between_the_points_is_warned_of():
    result = check(pid(60, RATE), along_x(lambda x: 2 * (1 - x * x), [-1.0, -0.9, 0.9, 1]))
    assert result.stable
    assert any("loop is predicted" in text for text in result.warnings)


def test_points_that_predict_each_other_badly_show_as_an_error():
    frfs = along_x(lambda x: 0.9 * np.sin(4 * x) ** 2, [-1.0, -0.6, 0, 0.4, 1])
    assert check(pid(60, RATE), frfs).travel.error_db > 1


def test_the_bound_between_the_points_holds_on_rippled_plants_where_the_prediction_does_not():
    rng, over_bound, over_prediction = np.random.default_rng(0), [], []
    for _ in range(12):
        pitch, phase = rng.uniform(4, 20), rng.uniform(0, TAU)
        xs = np.r_[-1, np.linspace(-0.8, 0.8, 7) + rng.uniform(-0.1, 0.1, 7), 1, rng.uniform(-1, 1, 25)]
        frfs = along_x(lambda x, pitch=pitch, phase=phase: 0.6 + 0.1 * np.sin(pitch * x + phase), xs)
        travel = check(pid(60, RATE), FrfSet(HZ, frfs.response[:9], xs[:9])).travel
        s = 1 / (1 + frfs.response[9:, :, 0, 0] * response(pid(60, RATE), HZ).ravel())
        true_db = 20 * np.log10(np.maximum(abs(s), abs(1 - s)).max(1))
        over_bound.append(true_db > travel.bound_db)
        over_prediction.append(true_db > travel.peak.db)
    assert np.mean(over_bound) <= 1 - travel.confidence < np.mean(over_prediction)


def test_the_bound_between_the_points_allows_for_the_noise_at_them():
    frfs = along_x(lambda x: 0.6, [-1.0, 0, 1])
    result = check(pid(60, RATE), replace(frfs, variance=abs(0.01 * frfs.response) ** 2))
    assert result.travel.bound_db >= result.s.bounded.db > result.travel.peak.db + 0.2


def test_a_notch_that_crosses_a_resonance_between_grid_positions_is_found():
    """Its peak meets the mode at x = 0.13 alone."""
    sweep = Parameter(400 * np.exp(-1.2 * 0.13), terms={"x": 1.2}, min=250, max=600)
    controller = Controller(Series(blocks(40), Notch(sweep, 0.1, sweep, 0.03)), (), RATE, Schedule(("x",), (-1,), (1,)))
    result = check(controller, along_x(lambda x: 0.25 + 0.01 * x, [-1.0, 0, 1]))
    assert result.stable
    assert result.travel.position[0] == pytest.approx(0.13, abs=0.04)
    assert result.travel.peak.db > max(result.peak_s_db, result.peak_t_db) + 2


def test_a_scheduled_controller_is_frozen_at_each_point_by_name():
    gain = Gain(Parameter(1.0, terms={"y": -1.0}))
    controller = Controller(Series(blocks(60), gain), (), RATE, Schedule(("y",), (-1,), (1,)))
    at = np.array([[0.0, -1], [5, 0], [2, 1]])
    frfs = FrfSet(HZ, response(MASS, HZ) * np.exp(at[:, 1])[:, None, None, None], at)
    peaks = [point.s.nominal.db for point in check(controller, frfs).points]
    assert peaks == pytest.approx([check(Controller(blocks(60), (), RATE), measured(MASS, HZ)).peak_s_db] * 3)
    with pytest.raises(InputError, match="scheduled in y"):
        check(controller, measured(MASS, HZ))
    assert "outside the controller's range" in check(controller, replace(frfs, scheduling=1.2 * at)).notes[0]


def test_a_controller_and_its_state_space_agree():
    controller = Controller(Series(blocks(60), Notch(400, 0.02, 420, 0.4)), (), RATE)
    frfs = along_x(lambda x: 0.2, [0.0])
    one, other = check(controller, frfs), check(controller.state_space(), frfs)
    assert one.stable and other.stable
    assert one.axes[0].bandwidth_hz == pytest.approx(other.axes[0].bandwidth_hz, rel=1e-6)


def test_drift_is_shown_against_the_record():
    frfs, controller = measured(MASS, HZ), Controller(blocks(60), (), RATE)
    then = check(controller, frfs)
    record = {"fingerprint": frfs.fingerprint, "plant_integrators": [2], "peak_s_db": then.peak_s_db}
    controller = replace(controller, tuned_on=record | {"crossover_hz": [then.axes[0].margins.crossover_hz]})
    assert check(controller, frfs).drift == check(controller, frfs).notes == ()
    result = check(controller, replace(frfs, response=1.3 * frfs.response))
    assert [change.what for change in result.drift] == ["peak S", "crossover of axis1"]
    assert result.drift[1].now > 1.15 * result.drift[1].tuned
    assert any("drifted" in text and "crossover" in text for text in result.warnings)


def test_the_record_gives_the_unstable_poles_and_survives_editing():
    levitated = measured(held(series(lag(10, 1 / TAU), lag(-10, 1 / TAU)), RATE), HZ)
    record = {"plant_unstable_poles": 1, "peak_s_db": "low", "bandwidth_hz": [1, 2, 3], "limit_s_db": []}
    result = check(Controller(blocks(60), (), RATE, tuned_on=record), levitated)
    assert (result.verdict, result.drift) == ("stable", ())


def test_another_sample_rate_is_refused_naming_both():
    with pytest.raises(InputError, match=r"10000 Hz.*5000 Hz"):
        check(pid(60, RATE), measured(held(mass(), 10000), HZ, sample_rate_hz=10000))


def test_lines_from_half_the_sample_rate_up_are_left_out():
    lines = np.concatenate([response(MASS, HZ), np.ones((2, 1, 1))])
    result = check(pid(60, RATE), FrfSet(np.r_[HZ, 2500, 4990], lines[None]))
    assert "left out 2 lines" in result.notes[0]
    assert result.stable
    assert result.peak_s_db == pytest.approx(check(pid(60, RATE), measured(MASS, HZ)).peak_s_db)


@pytest.mark.parametrize(
    ("controller", "frfs", "words"),
    [
        (COUPLED_K, measured(mass(), HZ), "takes 2 errors"),
        (pid(60), FrfSet(HZ, np.ones((1, len(HZ), 2, 1))), "2 outputs and 1 inputs"),
        (pid(60), FrfSet(HZ, np.zeros((1, len(HZ), 1, 1))), "is zero"),
        (pid(60), measured(mass(), HZ[:5]), "at least 10"),
        (Controller(Diagonal(blocks(9), blocks(9)), ("y", "x")), measured(COUPLED, HZ, axes=("x", "y")), "reorder"),
        ([1, 2], measured(mass(), HZ), "is a list"),
        (system(-1, 1e300, 1e300, 0), measured(mass(), HZ), "too large"),
    ],
)
def test_a_pair_that_does_not_fit_is_refused(controller, frfs, words):
    with pytest.raises(InputError, match=words):
        check(controller, frfs)


@pytest.mark.parametrize("seed", range(12))
def test_any_data_gets_a_summary_and_garbage_is_never_stable(seed):
    rng = np.random.default_rng(seed)
    axes, lines = rng.integers(1, 4), rng.choice([10, 11, 17, 60])
    values = rng.normal(size=(2, lines, axes, axes, 2)) @ [1, 1j] * (rng.random((2, lines, axes, axes)) > seed % 2 / 8)
    result = check(diagonal(*[lag(0, 300)] * axes), FrfSet(np.geomspace(1, 2000, lines), values, [[0], [seed % 3]]))
    assert json.loads(json.dumps(result.summary()))["verdict"] in ("undecidable", "unstable")


@pytest.mark.parametrize(
    ("gains", "verdict", "figures"),
    [
        ((229.8965, 1427.422, 12.38429, 0.01100227), "stable", (4.95, 6.31, 7.2)),
        ((381.6643, 6498.791, 16.40655, 0.01441676), "stable", (7.13, 8.35, 8.7)),
        ((3816.643, 64987.91, 164.0655, 0.01441676), "unstable", None),
    ],
)
def test_published_controllers_of_a_measured_stage(public_data, gains, verdict, figures):
    controller = Controller(PID(*gains[:3], 1 / (TAU * gains[3])), (), 2500)
    result = check(controller, public_data / "utokyo-stage/load_side.npz")
    assert result.verdict == verdict
    if figures:
        assert (result.peak_s_db, result.peak_t_db) == pytest.approx(figures[:2], abs=0.006)
        assert result.mean_bandwidth_hz == pytest.approx(figures[2], abs=0.06)


def test_names_that_differ_in_case_are_not_matched_by_place():
    gain = Gain(Parameter(1.0, terms={"y": 3.0}))
    controller = Controller(Series(blocks(60), gain), (), RATE, Schedule(("x", "y"), (-1, -1), (1, 1)))
    frfs = FrfSet(HZ, response(MASS, HZ)[None], [[1.0, 0.0]], scheduling_names=("Y", "X"))
    frozen = Controller(Series(blocks(60), Gain(np.exp(3))), (), RATE)
    assert check(controller, frfs).verdict == check(frozen, frfs).verdict == "unstable"
    pair = FrfSet(HZ, response(MASS, HZ)[None] * np.eye(2), axes=("Y", "X"))
    with pytest.raises(InputError, match="reorder them"):
        check(Controller(Diagonal(blocks(40), blocks(60)), ("x", "y"), RATE), pair)


def test_what_the_reader_changed_is_among_the_notes(tmp_path):
    np.savez(tmp_path / "data.npz", frequency_hz=HZ[::-1], response=response(MASS, HZ)[None, ::-1])
    assert "sorted the lines" in check(Controller(blocks(60), (), RATE), tmp_path / "data.npz").notes[0]
