"""Files that real instruments and MATLAB wrote."""

import numpy as np
import pytest

from stagetune import InputError, load_frf
from tests.tuner.readers.samples import assert_holds


def test_the_stage_reads_alike_from_all_three_formats(public_data):
    folder = public_data / "utokyo-stage"
    with pytest.raises(InputError, match=r"'frf.Pv', 'frf.Pp'; name one with --variable"):
        load_frf(folder / "20160829_ident.mat")
    for output, name in enumerate(["motor_side.npz", "load_side.npz"], 1):
        stored = np.load(folder / name)
        frfs = load_frf(folder / "20160829_ident.mat", variable="frf.Pp", outputs=output)
        assert_holds(frfs, stored["response"], stored["frequency_hz"])
    assert_holds(load_frf(folder / "load_side.csv"), stored["response"], stored["frequency_hz"], rtol=1e-5)


def test_the_oscilloscopes_export(public_data):
    frfs = load_frf(public_data / "instrument-files/siglent_bode.csv")
    assert frfs.response.shape == (1, 143, 1, 1) and frfs.frequency_hz[-1] == 120e6
    assert frfs.response.ravel()[0] == pytest.approx(10 ** (-64.7632908 / 20) * np.exp(1j * np.radians(89.3365997)))


@pytest.mark.parametrize(
    ("name", "shape", "hz", "accelerance"),
    [
        ("measurement.uff", (1, 1000, 1, 3), 1.0, -1.75151154918e-01 - 1.20423720701e-01j),
        ("non_ascii_header.uff", (1, 5, 1, 1), 0.195313, -5.99924e-02 - 5.53260e-02j),
    ],
)
def test_accelerances_in_universal_files(public_data, name, shape, hz, accelerance):
    frfs = load_frf(public_data / "instrument-files" / name)
    assert frfs.response.shape == shape
    assert frfs.response.ravel()[0] == pytest.approx(-accelerance / (2 * np.pi * hz) ** 2)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("instrument-files/time_history.uff", "no frequency response function, only 1 time history"),
        ("instrument-files/mode_shapes.uff", "no frequency response function, only 3 mode shape"),
        ("cubespec-mirror/records.npz", "stagetune estimate"),
        ("kuleuven-motor/MultisineTypeA.mat", "stagetune estimate"),
    ],
)
def test_files_without_a_response_are_told_so(public_data, name, message):
    with pytest.raises(InputError, match=message):
        load_frf(public_data / name)
