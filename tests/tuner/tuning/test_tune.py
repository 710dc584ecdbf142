"""Tuned controllers, judged on the plants' true models."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import stagetune
from stagetune import (
    PID,
    Diagonal,
    Feedback,
    Gain,
    InputError,
    Lead,
    LowPass,
    Matrix,
    Notch,
    Parameter,
    Series,
    TuningError,
)
from tests.tuner.tuning.plants import RATE_HZ, axis, is_stable, lines_hz, measured, mechanics, pair, true_peak_db
from tuner.tuning.search import settings
from tuner.tuning.search.search import Search

tune = partial(stagetune.tune, effort=0.25)
POSITIONS = np.linspace(-0.1, 0.1, 5)


def moving(position):
    """Its mode is seen with one sign at one end, and with the other at the other."""
    return mechanics([(220, 0.02, [1], [4 * position]), (400, 0.02, [1], [-0.4 - 4 * position])])


@pytest.fixture(scope="module")
def plain():
    return tune(measured(axis()))


def test_the_default_uses_up_its_limits_and_holds_between_the_lines(plain):
    assert plain.meets_specification
    assert is_stable(axis(), plain.controller)
    assert 5.9 < true_peak_db(axis(), plain.controller) < 6.05
    assert "plant integrators 2; sign +" in plain.notes[0]


def test_without_the_hardware_limits_it_beats_a_tuned_pid():
    plain, pid = (tune(measured(axis()), structure=s, noise_gain_db=None, drift_percent=0) for s in (None, PID()))
    assert true_peak_db(axis(), pid.controller) < 6.05
    assert plain.check.mean_bandwidth_hz > 1.5 * pid.check.mean_bandwidth_hz


def test_a_negative_plant_gets_the_matching_sign_and_a_note(plain):
    plant = replace(axis(), c=-axis().c)
    result = tune(measured(plant))
    assert is_stable(plant, result.controller)
    assert result.check.mean_bandwidth_hz == pytest.approx(plain.check.mean_bandwidth_hz, rel=0.01)
    assert any("sign is negative" in note for note in result.notes)


def test_without_a_sample_rate_the_design_is_continuous():
    plant = axis(rate_hz=None)
    result = tune(measured(plant), bandwidth_hz=40)
    assert result.controller.sample_rate_hz is None
    assert is_stable(plant, result.controller)


def test_an_unstable_plant_is_stabilised():
    plant = axis(stiffness=-2 * (2 * np.pi * 8) ** 2)
    result = tune(measured(plant, frequency_hz=np.geomspace(0.3, 1950, 300)), unstable_poles=1)
    assert is_stable(plant, result.controller)


def test_a_stated_bandwidth_is_enough_and_the_rest_lowers_the_peaks():
    result = tune(measured(axis()), bandwidth_hz=30)
    assert result.meets_specification
    assert result.check.mean_bandwidth_hz >= 30
    assert true_peak_db(axis(), result.controller) < 3


@pytest.mark.parametrize("hz", [340, 900])
def test_a_target_out_of_reach_is_a_shortfall_inside_the_limits(hz, plain):
    result = tune(measured(axis()), bandwidth_hz=hz, noise_gain_db=20, drift_percent=2)
    assert f"of the {hz} Hz asked for; it is limited by" in result.shortfalls[0]
    assert result.check.mean_bandwidth_hz > 0.9 * plain.check.mean_bandwidth_hz
    assert true_peak_db(axis(), result.controller) < 6.05


def test_the_four_block_cost_is_the_papers():
    frfs, target_hz = measured(axis()), 50
    result = tune(frfs, objective="four-block", bandwidth_hz=target_hz)
    hz = lines_hz(3000)
    p, k = axis().response(hz).ravel(), result.controller.response(hz).ravel()
    s, size = 1 / (1 + p * k), abs(axis().response([target_hz])).item()
    below, above = np.maximum(1, target_hz / 2 / hz), np.maximum(1, hz / 2 / target_hz)
    weighted = abs(np.array([below**3 * s, size * above * k * s, below * above / size * s * p, above * k * s * p]))
    assert is_stable(axis(), result.controller)
    assert result.weighted_peak == pytest.approx(weighted.max() / 10 ** (6 / 20), rel=0.01)


def test_limits_weights_and_delay_of_a_specification_file_hold(tmp_path):
    spec = tmp_path / "spec.toml"
    spec.write_text(
        "peak_s_db = 4\nmax_gain = 4e6\nadded_delay_s = 2.5e-4\nnotches = 3\n"
        '[[weights]]\non = "T"\nfrequency_hz = [200, 400]\ngain = [0.5, 10]\n'
    )
    result = tune(measured(axis()), spec, notches=1)
    hz = lines_hz(2000)
    k = result.controller.response(hz).ravel()
    s = 1 / (1 + axis().response(hz).ravel() * np.exp(-2j * np.pi * hz * 2.5e-4) * k)
    assert result.meets_specification
    assert len(result.controller.notches()) == 1
    assert 20 * np.log10(abs(s).max()) < 4.05
    assert abs(k[hz > 20]).max() < 4.02e6
    assert abs(1 - s)[hz > 400].max() < 0.101


def test_own_structures_keep_their_fixed_values_and_bounds():
    notch = Notch(300, pole_hz=Parameter(min=250, max=320))
    result = tune(measured(axis()), structure=Series(notch, Feedback(LowPass(), Gain(0.5)), PID()))
    (tuned,) = result.controller.notches()
    assert is_stable(axis(), result.controller)
    assert tuned.zero_hz == 300
    assert 250 <= tuned.pole_hz <= 320


def test_a_structure_that_does_not_split_by_axis_is_tuned_from_its_values():
    lead = Series(Lead(Parameter(5), Parameter(100)), Gain(Parameter(1e5)))
    spread, gather = Matrix([[1, 0], [0, 1], [1, 1]]), Matrix([[1, 0, Parameter(0.0)], [0, 1, Parameter(0.0)]])
    result = tune(measured(pair()), structure=Series(spread, Diagonal(lead, lead, lead), gather))
    assert is_stable(pair(), result.controller)
    assert result.meets_specification


def test_more_freedom_is_never_worse_and_a_schedule_holds_between_its_points():
    frfs = measured(*map(moving, POSITIONS), scheduling=POSITIONS)
    results = {key: tune(frfs, notches=key[0], schedule_degree=key[1], effort=0.1) for key in [(1, 0), (1, 1), (2, 0)]}
    hz = {key: result.check.mean_bandwidth_hz for key, result in results.items()}
    assert hz[1, 1] > 1.03 * hz[1, 0]
    assert hz[2, 0] >= 0.999 * hz[1, 0]
    for position in np.linspace(-0.1, 0.1, 23):
        assert is_stable(moving(position), results[1, 1].controller, position)
        assert true_peak_db(moving(position), results[1, 1].controller, position) < 6.3


def test_more_effort_is_never_worse_than_the_default(monkeypatch):
    monkeypatch.setattr(settings, "BATCHES", 1)
    monkeypatch.setattr(Search, "_scaled", lambda search, _: 8 if search.effort == 1 else 1)  # the longer is unlucky
    frfs = measured(moving(0.1))
    default, longer = (tune(frfs, effort=effort, seed=7).check.mean_bandwidth_hz for effort in (1, 1.5))
    assert longer == pytest.approx(default)


def test_a_notch_parks_where_its_mode_stops_and_a_retuning_may_move_that_floor(tmp_path):
    def plant(position, lowest_hz):
        return mechanics([(lowest_hz * np.exp(7 * max(position, -0.02)), 0.08, [1], [-1])])

    positions = np.linspace(-0.1, 0.1, 11)
    old, new = (measured(*(plant(p, hz) for p in positions), scheduling=positions) for hz in (200, 170))
    tune(old, effort=0.1).controller.save(tmp_path / "old.toml")
    first = stagetune.load_controller(tmp_path / "old.toml")
    results = first, tune(new, start=first, effort=0.05).controller
    floors_hz = []
    for controller, lowest_hz in zip(results, (200, 170)):
        assert all(is_stable(plant(p, lowest_hz), controller, p) for p in np.linspace(-0.1, 0.1, 9))
        parked, still, moved = (controller.notches([p])[0].zero_hz for p in (-0.1, -0.06, 0.1))
        assert parked == still < moved / 1.2
        floors_hz.append(parked)
    assert floors_hz[1] < 0.95 * floors_hz[0]


def test_a_users_min_stays_a_bound_when_a_start_gets_a_schedule():
    frfs = measured(*map(moving, POSITIONS), scheduling=POSITIONS)
    robust = tune(frfs, structure=Series(Notch(zero_hz=Parameter(min=300)), PID()), effort=0.1).controller
    scheduled = tune(frfs, start=robust, schedule_degree=1, effort=0.1).controller
    assert scheduled.is_scheduled
    assert scheduled.structure.slots()[0].parameter.min == 300


def test_the_notes_of_a_files_reader_are_passed_on(tmp_path):
    frfs, path = measured(axis()), tmp_path / "axis.csv"
    response = frfs.response.ravel()
    np.savetxt(path, np.c_[frfs.frequency_hz, response.real, response.imag][::-1], header="Hz real imag", comments="")
    assert set(stagetune.load_frf(path).notes) < set(tune(path, effort=0.05).notes)
    assert stagetune.load_frf(path).notes


def test_auto_takes_the_notches_that_pay(plain):
    result = tune(measured(axis()), notches="auto", effort=0.1)
    assert result.controller.notches()
    assert result.check.mean_bandwidth_hz > 0.97 * plain.check.mean_bandwidth_hz


def test_points_on_a_line_leave_a_term_out_and_say_which():
    frfs = measured(*map(moving, POSITIONS[::2]), scheduling=np.outer(POSITIONS[::2], [1, 2]))
    result = tune(frfs, schedule_degree=1, effort=0.05)
    assert any("terms y undetermined" in note for note in result.notes)


def test_the_result_is_the_same_on_any_number_of_threads():
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(3) as three:
        first, second = (tune(measured(pair()), executor=pool, seed=4) for pool in (one, three))
    assert first.controller == second.controller
    assert is_stable(pair(), first.controller)


def test_the_result_does_not_depend_on_the_units():
    frfs, units = measured(pair()), np.array([1, 1e3])
    other = replace(frfs, response=frfs.response * np.outer(units, units))
    first, second = (tune(data).check.mean_bandwidth_hz for data in (frfs, other))
    assert first == pytest.approx(second, rel=0.02)


def test_a_full_block_undoes_a_mixing_that_defeats_a_diagonal():
    plant = replace(pair(), b=pair().b @ [[0.5, 1], [1, 0.4]])
    result = tune(measured(plant), full_block=True)
    assert not result.controller.is_diagonal
    assert is_stable(plant, result.controller)
    assert true_peak_db(plant, result.controller, scales=result.frfs.scales) < 6.1


def test_under_noise_the_limits_hold_on_the_true_plant(plain):
    exact, rng = measured(axis()), np.random.default_rng(3)
    deviation = 0.02 * abs(exact.response)
    noise = deviation * (rng.normal(size=(*deviation.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    result = tune(replace(exact, response=exact.response + noise, variance=deviation**2))
    assert result.meets_specification
    assert max(result.check.s.bounded.db, result.check.t.bounded.db) < 6.05
    assert true_peak_db(axis(), result.controller) < 6
    assert result.check.mean_bandwidth_hz > 0.75 * plain.check.mean_bandwidth_hz


def test_a_start_keeps_its_structure_and_its_limits_on_new_data():
    old = tune(measured(axis()), structure=Series(Notch(), PID()), peak_s_db=5)
    result = tune(measured(axis(280)), start=old.controller)
    assert [slot.name for slot in result.controller.structure.slots()] == [
        s.name for s in old.controller.structure.slots()
    ]
    assert is_stable(axis(280), result.controller)
    assert 4.9 < result.check.peak_s_db < 5.05


def test_a_scheduled_start_moves_to_a_wider_range():
    old = tune(measured(*map(moving, POSITIONS[1:4]), scheduling=POSITIONS[1:4]), effort=0.05)
    result = tune(measured(*map(moving, POSITIONS), scheduling=POSITIONS), start=old.controller, effort=0.05)
    assert result.controller.schedule.high == (0.1,)
    assert all(is_stable(moving(position), result.controller, position) for position in POSITIONS)


def test_a_structure_that_cannot_stabilise_is_explained():
    with pytest.raises(TuningError, match="no stabilising controller of this structure"):
        tune(measured(axis()), structure=Gain(), effort=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"notchs": 2}, "did you mean 'notches'"),
        ({"notches": "many"}, "notches"),
        ({"bandwidth_hz": 5000}, "5000 Hz for axis1 is impossible"),
        ({"bandwidth_hz": "10,20"}, "has 2 values"),
        ({"objective": "error"}, "--spectra"),
        ({"drift_percent": -1}, "drift_percent"),
        ({"sample_rate_hz": 2 * RATE_HZ}, "4000 Hz.*8000 Hz"),
        ({"schedule_degree": 1}, "no schedule is determined"),
        ({"structure": PID(), "notches": 1}, "cannot be combined"),
        ({"structure": {"type": "pdi"}}, "structure.*did you mean"),
        ({"structure": Diagonal(PID(), PID())}, "has 1 axes"),
        ({"weights": [{"on": "S", "frequency_hz": 1, "gain": 1, "axes": ["z"]}]}, "no axis 'z'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        tune(measured(axis()), **options)


def test_data_past_the_limits_is_refused():
    frfs = measured(axis())
    with pytest.raises(InputError, match="501 points, and the tuner takes 500"):
        tune(replace(frfs, response=np.repeat(frfs.response, 501, 0), scheduling=np.arange(501)))
