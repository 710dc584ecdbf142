import numpy as np
import pytest

from stagetune import InputError, load_frf
from tests.tuner.readers.samples import assert_holds, plant

HZ = 2.5 * np.arange(1, 40)
P, S = plant(HZ), 2j * np.pi * HZ
INCH, POUND = 1 / 0.0254, 1 / 4.448222
TAG = b"    -1\n"


def function(values, response=(1, 3), reference=(1, 3), code=8, label="NONE", binary="", even=True, lines=None):
    """Dataset 58 in double precision, as the format's description lays it out."""
    rows = np.column_stack([values.real, values.imag] if even else [HZ, values.real, values.imag])
    if binary:
        body = rows.astype(binary + "f8").tobytes()
        first = f"    58b{1 if binary == '<' else 2:6}{2:6}{11:12}{len(body):12}{0:6}{0:6}{0:12}{0:12}"
    elif even:
        numbers = [f"{number:20.12e}" for number in rows.ravel()]
        first, body = "    58", "".join("".join(numbers[i : i + 4]) + "\n" for i in range(0, len(numbers), 4)).encode()
    else:
        first, body = "    58", "".join(f"{f:13.5e}{re:20.12e}{im:20.12e}\n" for f, re, im in rows).encode()
    header = [
        first,
        *["NONE"] * 5,
        f"{4:5}{0:10}{0:5}{0:10}" + "".join(f" {'NONE':10}{node:10}{axis:4}" for node, axis in (response, reference)),
        f"{6:10}{lines or len(values):10}{int(even):10}{2.5:13.5e}{2.5:13.5e}{0:13.5e}",
        *(
            f"{kind:10}{0:5}{0:5}{0:5} {'NONE':20} {unit:20}"
            for kind, unit in ((18, "Hz"), (code, label), (13, "NONE"), (0, "NONE"))
        ),
    ]
    return TAG + "\n".join(header).encode("cp1252") + b"\n" + body + TAG


def saved(folder, *datasets):
    (folder / "data.unv").write_bytes(b"".join(datasets))
    return folder / "data.unv"


def load(folder, *datasets, **reading):
    return load_frf(saved(folder, *datasets), **reading)


@pytest.mark.parametrize("layout", [{}, {"even": False}, {"binary": "<"}, {"binary": ">"}])
def test_text_and_binary(tmp_path, layout):
    assert_holds(load(tmp_path, function(P, **layout)), P, HZ)


@pytest.mark.parametrize(
    ("code", "label", "values"),
    [(11, "NONE", P * S), (12, "g", P * S**2 / 9.80665), (1, "(m/s²)/N", P * S**2), (8, "mm", P * 1e3)],
)
def test_the_stated_quantity_becomes_position_in_si(tmp_path, code, label, values):
    assert_holds(load(tmp_path, function(values, code=code, label=label)), P, HZ)


def units(length, force):
    factors = f"{length:25.17e}{force:25.17e}{1:25.17e}\n{0:25.17e}\n".replace("e", "D")
    return TAG + f"   164\n{9:10}{'US':20}{2:10}\n{factors}".encode() + TAG


def test_the_files_unit_system_counts(tmp_path):
    assert_holds(load(tmp_path, units(INCH, POUND), function(P * INCH / POUND)), P, HZ)
    assert_holds(load(tmp_path, units(INCH, POUND), function(P / INCH / POUND, (1, 6), (1, 6))), P, HZ)


def test_each_function_is_in_the_unit_system_before_it(tmp_path):
    joined = units(1, 1), function(P), units(INCH, POUND), function(P * INCH / POUND, (2, 3))
    assert_holds(load(tmp_path, *joined, outputs="1+z"), P, HZ)
    assert_holds(load(tmp_path, *joined, outputs="2+z"), P, HZ)


@pytest.mark.parametrize(("code", "direction", "factor"), [(1, 3, INCH), (8, 0, INCH), (8, 6, 1)])
def test_a_stated_exponent_counts_for_general_data_and_scalar_points(tmp_path, code, direction, factor):
    stated = function(P * factor / POUND, (1, direction), code=code).replace(
        f"\n{code:10}{0:5}".encode(), f"\n{code:10}{1:5}".encode()
    )
    assert_holds(load(tmp_path, units(INCH, POUND), stated, quantity="position"), P, HZ)


@pytest.mark.parametrize("number_format", [b"1", b"3"])
def test_binary_numbers_of_other_machines_are_refused(tmp_path, number_format):
    with pytest.raises(InputError, match="not in IEEE 754"):
        load(tmp_path, function(P, binary="<").replace(b"58b     1     2", b"58b     1     " + number_format))


def test_nodes_and_directions_place_the_entries(tmp_path):
    gains = {(2, 1): 3, (1, 2): 2, (2, 2): 4, (1, 1): 1}
    datasets = [function(gain * P, (out, 1), (in_, 1)) for (out, in_), gain in gains.items()]
    frfs = load(tmp_path, *datasets)
    assert_holds(frfs, P[:, None, None] * [[1, 2], [3, 4]], HZ)
    assert frfs.axes == ("1+X", "2+X")
    assert_holds(load(tmp_path, *datasets[:3], outputs="2+x", inputs=1), 3 * P, HZ)


def test_a_binary_label_that_cannot_be_decoded_is_not_taken_for_velocity(tmp_path):
    with pytest.raises(InputError, match="--quantity"):
        load(tmp_path, function(P, code=1, label="m/s²", binary="<"))


def test_a_file_cut_short_is_refused(tmp_path):
    with pytest.raises(InputError, match="ends inside a dataset"):
        load(tmp_path, function(P), function(P, (2, 3))[:-200])
    with pytest.raises(InputError, match="announces 50 lines"):
        load(tmp_path, function(P, lines=50))
