import base64
import json
from dataclasses import replace

import numpy as np
import pytest

from stagetune.reports.chart import FREQUENCY, Chart, Pen
from stagetune.reports.packing import MAX_CURVE_POINTS, extremes, pack
from stagetune.reports.page import report
from tests.stagetune.reports.stages import AXES, GRID, controller, scan, stage


@pytest.mark.parametrize("seed", range(10))
def test_thinning_keeps_both_ends_every_lone_spike_and_every_wide_gap(seed):
    rng = np.random.default_rng(seed)
    along, values = np.cumsum(rng.uniform(0.1, 1, 20000)), rng.normal(size=20000)
    spikes = np.arange(1, 10) * 2000 + rng.integers(500, size=9)
    values[spikes], values[500:1000] = rng.choice([-50, 50], 9), np.nan
    kept = extremes(along, values, 200)
    assert len(kept) <= 210
    assert {0, 19999, *spikes} <= set(kept)
    assert np.isnan(values[kept]).any()


def test_a_packed_curve_keeps_its_peak():
    hz, chart = np.linspace(1, 2000, 100_000), Chart(FREQUENCY, ["dB"])
    chart.line(0, hz, np.where(np.arange(len(hz)) == 77_777, 40.0, np.sin(hz)), Pen("", "black"))
    stored = json.loads(pack([chart]))
    (trace,) = stored["charts"][0]["data"]
    x, y = (np.frombuffer(base64.b64decode(stored["arrays"][trace[column]]), "<f4") for column in "xy")
    assert len(x) <= MAX_CURVE_POINTS + 2
    assert (x[y.argmax()], y.max()) == (pytest.approx(hz[77_777]), 40)


def test_a_crowded_six_axis_page_stays_under_15_mb(tmp_path):
    frfs, rng = stage(AXES, np.r_[GRID, GRID[1:] * 0.7], lines=1000), np.random.default_rng(0)
    # Noise makes every curve differ from the others, and data without positions needs no maps.
    noisy = frfs.response * (1 + 1e-3 * rng.normal(size=frfs.response.shape))
    frfs = replace(frfs, response=noisy, scheduling=np.empty(0), scheduling_names=())
    runs = [scan(AXES, size, samples=20_000) for size in (1e-6, 2e-6)]
    report(frfs, controller(AXES), *runs, out=tmp_path / "page.html")
    assert 8e6 < (tmp_path / "page.html").stat().st_size < 15e6
