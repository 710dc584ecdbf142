"""`stagetune check` as a process of its own: against NumPy's import, and as the data grows."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.rows import Row, numpy_import_seconds, timed_command
from rt_runtime.controller.blocks import PID, LowPass, Notch
from rt_runtime.controller.controller import Controller
from rt_runtime.controller.network import Diagonal, Series
from rt_runtime.controller.parameter import Parameter
from rt_runtime.controller.schedule import Schedule
from tuner.frf import FrfSet

MODES_HZ = np.array([230.0, 335, 415, 590, 605])


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _controller().save(folder / "controller.toml")
        numpy_s = numpy_import_seconds()
        base_s, _ = _check(folder, 11, 600, repeats=5)
        ratio = base_s / numpy_s
        rows = [Row("check, 11 x 600 x 6 x 6", base_s, numpy_s, "s", "import numpy", "within 15 times", ratio <= 15)]
        for points, lines in ((11, 6000), (110, 600), (11, 20_000)):
            seconds, peak_gb = _check(folder, points, lines, repeats=1)
            what, most = f"check, {points} points x {lines} lines", 1.2 * points * lines / 6600
            rows += [
                Row(what, seconds, base_s, "s", "11 x 600", f"within {most:.0f} times", seconds <= most * base_s),
                Row(f"{what}, memory", peak_gb, 2, "GB", "the limit", "under 2 GB", peak_gb < 2),
            ]
    return rows


def _check(folder: Path, points: int, lines: int, repeats: int) -> tuple[float, float]:
    _stage(points, lines).save(folder / "stage.npz")
    runs = [timed_command("check", folder / "controller.toml", "--frf", folder / "stage.npz") for _ in range(repeats)]
    return min(runs)[0], max(peak_gb for _, peak_gb in runs)


def _stage(points: int, lines: int) -> FrfSet:
    """Six unit masses with five modes whose shapes change with position, behind a delay."""
    rng = np.random.default_rng(0)
    positions, shapes = rng.uniform(-1, 1, (points, 2)), 0.1 * rng.normal(size=(2, 3, len(MODES_HZ), 6))
    into, out = np.einsum("pt,stmn->spmn", np.c_[np.ones(points), positions], shapes)
    hz = np.r_[np.geomspace(1, 125, lines // 5, endpoint=False), np.geomspace(125, 2450, lines - lines // 5)]
    s, w = 2j * np.pi * hz[:, None], 2 * np.pi * MODES_HZ
    flexible = np.einsum("pmi,lm,pmj->plij", out, 1 / (s * s + 0.02 * w * s + w * w), into, optimize=True)
    return FrfSet(hz, (np.eye(6) / s[..., None] ** 2 + flexible) * np.exp(-3e-4 * s[..., None]), positions)


def _controller() -> Controller:
    w = 2 * np.pi * 40
    notch = Notch(Parameter(400.0, terms={"x": 0.1, "y": -0.05}), 0.1, 400, 0.5)
    axis = Series(notch, PID(w * w / 3, w**3 / 15, w, 160), LowPass(400))
    return Controller(Diagonal(*[axis] * 6), (), 5000, Schedule(("x", "y"), (-1, -1), (1, 1)))
