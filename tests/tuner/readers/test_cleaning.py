"""What happens to any data once they are read: cleaning, choosing and merging."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from stagetune import FrfSet, InputError, load_frf
from tests.tuner.readers.samples import HZ, MIMO, P, S, assert_holds, npz, plant, said


def siso(response):
    return response[None, :, None, None]


def test_a_stored_set_opens():
    frfs = load_frf(Path(__file__).parents[2] / "fixtures/frf_v1.npz")
    assert frfs.response.shape == (2, 3, 2, 2) and frfs.response[1, 2, 1, 0] == 22 - 1j
    assert (frfs.axes, frfs.scheduling_names, frfs.sample_rate_hz) == (("x", "rz"), ("travel",), 5000)
    assert frfs.scheduling.tolist() == [[-0.1], [0.1]] and frfs.variance.max() == 0.25 and not frfs.notes


def test_a_set_passes_through():
    frfs = FrfSet(HZ, MIMO[None], axes=("x", "y"))
    assert load_frf(frfs) is frfs
    part = load_frf(frfs, outputs="y", inputs="x", band_hz=(10, None))
    assert_holds(part, MIMO[HZ >= 10, 1, 0], HZ[HZ >= 10])
    assert part.axes == ("y",)


def test_an_npz_file_loads_nothing_heavy(tmp_path):
    code = f"import sys, stagetune; stagetune.load_frf({str(npz(tmp_path))!r}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in modules
    assert not {"scipy", "pandas", "pydantic", "numba", "matio", "openpyxl", "pyuff"} & set(modules)


def test_untidy_lines_are_cleaned_and_each_change_is_reported(tmp_path):
    hz = np.concatenate([[0], HZ, HZ[[5]], [77, np.nan, 3000, 88]])[::-1]
    response = np.concatenate([[np.inf], P, P[[5]], [np.nan, 1, 1, 0]])[::-1]
    frfs = load_frf(npz(tmp_path, frequency_hz=hz, response=siso(response), sample_rate_hz=6000))
    assert_holds(frfs)
    for change in ("1 line at or below 0 Hz", "2 lines with NaN", "half the sample rate", "zero", "sorted", "repeats"):
        assert said(frfs, change)


def test_integer_arrays_are_accepted(tmp_path):
    frfs = load_frf(npz(tmp_path, frequency_hz=np.arange(3, 0, -1, dtype="u1"), response=siso(np.array([4, 5, 6]))))
    assert_holds(frfs, [6, 5, 4], [1, 2, 3])


def test_the_variance_follows_the_conversion_to_position(tmp_path):
    path = npz(tmp_path, response=siso(P * S**2), variance=siso(abs(P * S**2) ** 2), quantity="acceleration")
    frfs = load_frf(path)
    assert_holds(frfs)
    np.testing.assert_allclose(frfs.variance.ravel(), abs(P) ** 2)


@pytest.mark.parametrize(
    ("arrays", "reading", "message"),
    [
        ({"response": (MIMO * [1, 0])[None]}, {}, "input '2' has no response from 1 to 2000 Hz"),
        ({"response": siso(P[:-1])}, {}, "points, lines, outputs, inputs"),
        ({"response": siso(P.astype(str))}, {}, "response holds"),
        ({"response": np.ones((2, 60, 3))}, {}, "order is unclear"),
        ({"variance": np.ones(3)}, {}, "variance has the shape"),
        ({"axes": ["x", "y"]}, {}, "axes is"),
        ({"scheduling": [[np.nan]]}, {}, "scheduling holds NaN"),
        ({"sample_rate_hz": -1}, {}, "sample_rate_hz"),
        ({"format_version": 9}, {}, "version 9"),
        ({"sample_rate_hz": 5000}, {"sample_rate_hz": 10_000}, "5000 Hz, not 10000 Hz"),
        ({}, {"band_hz": "3000,4000"}, "0 usable lines"),
        ({}, {"band_hz": "5"}, "LOW,HIGH"),
        ({}, {"units": "rad/s"}, "in hz"),
        ({}, {"units": "degre"}, "did you mean 'deg'"),
        ({}, {"quantity": "speed"}, "--quantity"),
        ({}, {"outputs": "0"}, "from 1 to 1"),
        ({}, {"positions": [[0], [1]]}, "1 point, but 2 positions"),
    ],
)
def test_refusals(tmp_path, arrays, reading, message):
    with pytest.raises(InputError, match=message):
        load_frf(npz(tmp_path, **arrays), **reading)


def test_files_become_points(tmp_path):
    paths = [npz(tmp_path, f"{gain}.npz", response=siso(gain * P), variance=siso(HZ)) for gain in (1, 2)]
    frfs = load_frf(paths, positions=[[0, 0.1], [0.2, 0.3]])
    assert_holds(frfs, [P, 2 * P])
    assert frfs.scheduling.tolist() == [[0, 0.1], [0.2, 0.3]] and frfs.variance is not None and not frfs.notes
    assert said(load_frf(paths), "no positions")


def test_different_grids_keep_every_measured_line_of_the_shared_band():
    grids = np.geomspace(1, 900, 400), np.linspace(2, 1000, 700)
    frfs = load_frf([FrfSet(hz, siso(plant(hz, mode))) for hz, mode in zip(grids, (150, 170))])
    hz = frfs.frequency_hz
    assert (hz[0], hz[-1]) == (2, 900) and said(frfs, "interpolated") and said(frfs, "2 to 900 Hz")
    for point, (grid, mode) in enumerate(zip(grids, (150, 170))):
        own = grid[(grid >= 2) & (grid <= 900)]
        assert abs(own[:, None] / hz - 1).min(axis=1).max() <= 1e-5
        np.testing.assert_allclose(frfs.response[point].ravel(), plant(hz, mode), rtol=0.02)


def test_no_path_is_invented_through_an_unresolved_mode():
    coarse = FrfSet(np.array([1.0, 2, 3, 4]), siso(np.array([1, 2, -2 - 0.1j, -1 - 0.1j])))
    fine = FrfSet(np.linspace(1, 4, 31), siso(np.ones(31)))
    steps = abs(np.diff(np.angle(load_frf([coarse, fine]).response[0].ravel())))
    assert steps.max() > 3


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"response": siso(P), "axes": ()}, "is 1 x 1"),
        ({"axes": ("y", "x")}, "another order"),
        ({"sample_rate_hz": 8000}, "5000 and 8000 Hz"),
        ({"scheduling": np.zeros((1, 2))}, "--at"),
        ({"frequency_hz": HZ * 1e4, "sample_rate_hz": None}, "share no band"),
    ],
)
def test_sets_that_do_not_belong_together(other, message):
    fields = {"frequency_hz": HZ, "response": MIMO[None], "axes": ("x", "y"), "sample_rate_hz": 5000}
    with pytest.raises(InputError, match=message):
        load_frf([FrfSet(**fields), FrfSet(**fields | other)])
