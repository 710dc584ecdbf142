"""The rounds of commissioning, with a tuner that hands over the controllers that each test needs."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from hal.base.errors import InputError
from rt_runtime.controller.file import load_controller
from rt_runtime.servo.fallback import cautious_controller
from tests.rt_runtime.stages import RIG, stiff_controller
from tests.tuner.identification.rigs import QUICK, on_truth, watched
from tuner.analysis.check import check
from tuner.analysis.plant.positions import position_grid
from tuner.commissioning import commissioning
from tuner.commissioning.commissioning import Commissioning, commission
from tuner.commissioning.positions import untuned_positions
from tuner.frf import FrfSet
from tuner.readers.load import load_frf
from tuner.tuning.problem.scenarios import scattered_probes
from tuner.tuning.result import TuneResult, TuningError

POINTS = [(-0.03, -0.03), (0.03, 0.03)]
CAUTIOUS, SOUND = cautious_controller(RIG), stiff_controller(60.0)
PEAKY, UNSTABLE = stiff_controller(60.0, (4, 1, 1, 1, 1, 1)), stiff_controller(60.0, (-1, 1, 1, 1, 1, 1))
OPTIONS = {"points": POINTS, "positions": 1, "peak_s_db": 7, "peak_t_db": 7, "notches": 2, **QUICK}


@pytest.fixture
def tuner(monkeypatch):
    """Fill `.results` with a controller or an error for each call."""

    def tune(frfs, spec, *, start=None, progress):
        tune.calls.append((frfs.points, start, "notches" in spec.model_fields_set))
        tune.guards.append(spec.guard)
        if isinstance(result := tune.results.pop(0), BaseException):
            raise result
        return TuneResult(result, check(SOUND, frfs), frfs, (), ())

    tune.calls, tune.guards = [], []
    monkeypatch.setattr(commissioning, "tune", tune)
    return tune


def test_a_controller_that_does_not_hold_is_taken_out_and_tuned_again_with_those_positions(tmp_path, tuner):
    tuner.results = [PEAKY, TuningError("beyond repair"), SOUND]
    with watched(tmp_path) as stage:
        result = commission(stage, tmp_path, **OPTIONS)
        assert stage.status().state == "hovering"
    assert stage.controllers == [CAUTIOUS, PEAKY, CAUTIOUS, SOUND]
    assert tuner.calls == [(2, None, True), (3, PEAKY, False), (3, None, True)]
    (failed,), (held,) = (one.verification.trials for one in result.rounds)
    assert "over 7.3 dB" in failed.failure
    assert list(failed.position) in result.frfs.scheduling.tolist()
    assert list(held.position) not in result.frfs.scheduling.tolist()
    for trial, controller in ((failed, PEAKY), (held, SOUND)):
        assert trial.measured_s_db == pytest.approx(on_truth(RIG, controller, [trial.position])[0], abs=0.3)
        assert trial.predicted_s_db == pytest.approx(trial.measured_s_db, abs=0.5)
    assert result.controller == load_controller(tmp_path / "controller.toml") == SOUND
    assert (load_frf(tmp_path / "data.npz").points, load_frf(tmp_path / "verification.npz").points) == (3, 1)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [one["holds"] for one in summary["rounds"]] == [False, True]
    assert result.rounds[1].verification.scan.steady.any()


def test_an_unstable_controller_never_replaces_the_previous_one(tmp_path, tuner):
    tuner.results = [UNSTABLE]
    (tmp_path / "controller.toml").write_text("the one that held")
    with watched(tmp_path) as stage:
        result = commission(stage, tmp_path, controller=SOUND, **OPTIONS)
        assert abs(stage.hover(1).error[-1]).max() < 1e-6
    assert stage.controllers[-1] == SOUND
    assert (result.verified, result.controller, len(result.rounds)) == (False, None, 1)
    assert (tmp_path / "controller.toml").read_text() == "the one that held"
    assert load_controller(tmp_path / "rejected.toml") == UNSTABLE
    assert json.loads((tmp_path / "summary.json").read_text())["controller"] is None
    assert len(Commissioning(RIG, tmp_path, controller=SOUND, **OPTIONS).campaign.plan().kept_points) == 2


def test_an_interruption_puts_the_previous_controller_back_and_loses_no_point(tmp_path, tuner):
    def interrupt(stage, run):
        if SOUND in stage.controllers[-1:]:
            raise KeyboardInterrupt

    tuner.results = [SOUND]
    with watched(tmp_path, meddle=interrupt) as stage, pytest.raises(KeyboardInterrupt):
        commission(stage, tmp_path, **OPTIONS)
    assert stage.controllers == [CAUTIOUS, SOUND, CAUTIOUS]
    assert not (tmp_path / "controller.toml").exists()
    assert Commissioning(RIG, tmp_path, **OPTIONS).campaign.plan().points == []


def test_the_sensitivity_is_measured_and_not_computed_from_the_file(tmp_path, tuner):
    """The stage runs another controller than the one that it was given."""
    tuner.results = [SOUND]
    with watched(tmp_path) as stage:
        start = stage.start
        stage.start = lambda controller=None: start(PEAKY if controller == SOUND else controller)
        (trial,) = commission(stage, rounds=1, **OPTIONS).rounds[0].verification.trials
    assert trial.failure
    assert trial.measured_s_db > trial.predicted_s_db + 2
    assert trial.deviation > 1


@pytest.mark.parametrize(("chosen", "second"), [(None, "strict"), ("usual", "usual")])
def test_after_a_failure_the_guard_is_strict_unless_the_user_chose_one(tmp_path, tuner, chosen, second):
    tuner.results = [PEAKY, SOUND]
    with watched(tmp_path) as stage:
        assert commission(stage, guard=chosen, **OPTIONS).verified
    assert tuner.guards == ["usual", second]


def test_by_default_the_rest_of_the_grid_is_verified_and_later_positions_lie_off_it():
    points = RIG.travel.operating_points
    known = np.vstack([points, untuned_positions(points, None)])
    assert len(known) == 39
    assert len(np.unique(np.round(known[:25] / 0.025), axis=0)) == 25
    later = untuned_positions(known, None)
    assert len(later) == 4
    assert np.linalg.norm(later[:, None] - known, axis=2).min() >= 0.005
    assert abs(later).max() <= 0.05
    assert untuned_positions(points[:1], None).tolist() == points[:1].tolist()


def test_a_ripple_whose_period_is_the_grids_spacing_is_met_at_its_troughs_too():
    positions = untuned_positions(RIG.travel.operating_points, None)
    assert (np.cos(2 * np.pi * positions / 0.025).min(0) < -0.5).all()


def test_more_is_measured_where_the_mode_is_strong():
    points, hz = np.linspace(-1, 1, 9)[:, None], np.geomspace(100, 400, 100)
    ratio = hz / 200
    response = -1 / ratio**2 + (points > 0.2) / (1 - ratio**2 + 0.04j * ratio)
    travel = SimpleNamespace(position=(1.0,), next_position=(1.0,))
    for sign in (1, -1):
        frfs = FrfSet(hz, response[..., None, None], sign * points)
        tuned = SimpleNamespace(frfs=frfs, check=SimpleNamespace(travel=travel))
        assert (sign * untuned_positions(points, 3, tuned)[:2] > 0).all()


def test_doubtful_positions_share_no_coordinate_with_a_known_one_even_where_the_mode_is_strongest_on_an_edge():
    points, hz = position_grid(RIG.travel.operating_points), np.geomspace(100, 400, 100)
    ratio = hz / 200
    response = -1 / ratio**2 + (points[:, 1:] / 0.05) ** 4 / (1 - ratio**2 + 0.04j * ratio)
    travel = SimpleNamespace(position=points[0], next_position=points[0])
    tuned = SimpleNamespace(frfs=FrfSet(hz, response[..., None, None], points), check=SimpleNamespace(travel=travel))
    doubtful = untuned_positions(points, 6, tuned)[:4]
    assert abs(doubtful[:, None] - points).min() > 0.002
    assert abs(doubtful[:, 1]).min() > 0.03


def test_no_position_is_one_that_the_tuner_has_guarded():
    points = RIG.travel.operating_points
    scattered, guarded = untuned_positions(points, None)[14:], scattered_probes(points, 6).positions
    assert np.linalg.norm(scattered[:, None] - guarded, axis=2).min() > 0


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"bandwidth_hz": "50,50"}, "has 2 values"),
        ({"sample_rate_hz": 10_000}, "10000 Hz.*5000 Hz"),
        ({"rounds": 0}, "rounds"),
        ({"notchs": 1}, "did you mean 'notches'"),
    ],
)
def test_mistakes_are_refused_before_the_stage_moves(tmp_path, option, words):
    with watched(tmp_path) as stage, pytest.raises(InputError, match=words):
        commission(stage, tmp_path / "out", **option)
    assert stage.status().sample == 0
    assert not (tmp_path / "out").exists()
