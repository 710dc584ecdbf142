"""Start-up: warm against NumPy's import, and all that the first run compiles."""

import tempfile
from dataclasses import replace

from benchmarks.reference import TUNED, reference_frfs
from benchmarks.rows import Row, best_seconds, numpy_import_seconds, timed_command


def run() -> list[Row]:
    numpy_s = numpy_import_seconds()
    help_s = best_seconds(lambda: timed_command("--help"))
    with tempfile.TemporaryDirectory() as name:
        stage = reference_frfs()
        replace(stage, response=stage.response[:1, :, :1, :1], scheduling=[], axes=(), scheduling_names=()).save(
            f"{name}/x.npz"
        )
        commands = [
            ("tune", f"{name}/x.npz", "--effort", 0.05, "--no-report", "--out", f"{name}/c.toml"),
            ("scan", "mmpa-sim", "--controller", TUNED, "--out", f"{name}/run.npz"),
        ]
        cold_s, warm_s = (sum(timed_command(*one, NUMBA_CACHE_DIR=name)[0] for one in commands) for _ in range(2))
    return [
        Row("`--help`", help_s, numpy_s, "s", "import numpy", "within 3 times", help_s <= 3 * numpy_s),
        Row(
            "the first `tune` and `scan`", cold_s, warm_s, "s", "the second", "within 60 s more", cold_s - warm_s <= 60
        ),
    ]
