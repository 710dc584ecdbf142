import numpy as np
import pytest
from scipy import signal

from stagetune import Controller, Gain, InputError, check, load_frf
from tests.tuner.readers.samples import HZ, MIMO, assert_holds, said

control = pytest.importorskip("control")

W = 2 * np.pi * 300
NUMERATOR, DENOMINATOR = [1, 20, 1e6], [1, 0.002 * W, W**2, 0, 0]


@pytest.mark.parametrize("form", ["to_tf", "to_zpk", "to_ss", "tf", "ss"])
def test_a_model_is_evaluated_on_lines_that_resolve_its_modes(form):
    if form.startswith("to_"):
        system = getattr(signal.lti(NUMERATOR, DENOMINATOR), form)()
    else:
        system = getattr(control, form)(control.tf(NUMERATOR, DENOMINATOR))
    frfs = load_frf(system)
    hz = frfs.frequency_hz
    assert_holds(frfs, signal.freqs(NUMERATOR, DENOMINATOR, 2 * np.pi * hz)[1], hz, rtol=1e-6)
    assert abs(np.diff(np.unwrap(np.angle(frfs.response.ravel())))).max() < 0.2
    assert hz[0] <= 0.1 and hz[-1] > 3000 and frfs.sample_rate_hz is None


@pytest.mark.parametrize("make", [signal.dlti, control.tf])
def test_a_discrete_model_brings_its_rate(make):
    frfs = load_frf(make([0.1], [1, -1.1], dt=1e-3), band_hz=(1, None))
    hz = frfs.frequency_hz
    assert_holds(frfs, signal.freqz([0, 0.1], [1, -1.1], hz, fs=1000)[1], hz)
    assert frfs.sample_rate_hz == 1000 and hz[0] == 1 and 490 < hz[-1] < 500 and said(frfs, "1 unstable pole")
    with pytest.raises(InputError, match="no sample time"):
        load_frf(make([0.1], [1, -0.9], dt=True))


def test_measured_data_keep_their_lines_and_names():
    frfs = load_frf(control.frd(MIMO.transpose(1, 2, 0), 2 * np.pi * HZ, outputs=["x", "y"]))
    assert_holds(frfs, MIMO)
    assert frfs.axes == ("x", "y")


def test_models_at_several_positions_share_exact_lines():
    matrices = [(-np.diag([a, 5.0]), [[1, 2], [0, 1]], np.eye(2), np.zeros((2, 2))) for a in (1, 2)]
    frfs = load_frf([signal.lti(*matrices[0]), control.ss(*matrices[1])], positions=[0, 1])
    s = 2j * np.pi * frfs.frequency_hz
    np.testing.assert_allclose(frfs.response[:, :, 0, 1], [2 / (s + 1), 2 / (s + 2)])
    assert not said(frfs, "interpolated")


@pytest.mark.parametrize("data", [None, 3, [], np.ones(3)])
def test_other_objects_are_refused(data):
    with pytest.raises(InputError):
        load_frf(data)


def test_an_unstable_model_is_not_called_stable_until_its_poles_are_declared(tmp_path):
    plant = signal.lti([1e4], np.polymul([1, -20], [1, 500]))
    weak, strong = Controller(Gain(0.3)), Controller(Gain(5.0))
    assert np.roots(np.polyadd(plant.den, 0.3 * plant.num)).real.max() > 0
    assert np.roots(np.polyadd(plant.den, 5.0 * plant.num)).real.max() < 0
    load_frf(plant).save(tmp_path / "plant.npz")
    merged = load_frf([signal.lti([1], [1, 1]), plant], positions=[0, 1])
    for data in (plant, tmp_path / "plant.npz", load_frf(load_frf(plant), band_hz=(0.2, None)), merged):
        result = check(weak, data)
        assert (result.verdict, result.doubt.kind) == ("undecidable", "count") and "3.183 Hz" in result.reason
    assert check(weak, plant, unstable_poles=1).verdict == "unstable"
    assert check(strong, plant, unstable_poles=1).stable
    # Under the first line the pole counts as an integrator.
    assert check(Controller(Gain(50.0)), load_frf(plant, band_hz=(12, None)), integrators=1).stable
