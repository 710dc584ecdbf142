import json

import numpy as np
import pytest

import stagetune
from sim.linear import linearise


@pytest.mark.parametrize("objective", ["bandwidth", "four-block"])
def test_both_designs_are_tuned_and_scanned_on_every_path(cli, tmp_path, objective):
    rig, hz = (
        stagetune.load_rig("mmpa-sim"),
        np.r_[np.geomspace(1, 199, 50), np.arange(200, 650, 3), np.geomspace(650, 2450, 30)],
    )
    points = np.array([(x, y) for x in (-0.03, 0.03) for y in (-0.03, 0.03)])
    stagetune.FrfSet(hz, linearise(rig, hz, points), points, rig.axes).save(tmp_path / "stage.npz")
    flags = ("--objective", objective, "--bandwidth", 35, "--effort", 0.05, "--json")
    done = cli("compare", "mmpa-sim", "--frf", tmp_path / "stage.npz", "--out", tmp_path, *flags)
    result = json.loads(done.stdout)
    assert done.returncode == 0
    assert len(result["scans"]) == 6
    peaks = []
    for design in ("robust", "scheduled"):
        run = stagetune.load_run(tmp_path / f"{design}-scan.npz")
        peaks.append(abs(run.setpoint - run.position)[run.steady].max(0))
        assert result[design]["verdict"] == "stable"
    assert not stagetune.load_controller(tmp_path / "robust.toml").is_scheduled
    np.testing.assert_allclose(result["scans"]["default"]["cut_percent"], 100 - 100 * peaks[1] / peaks[0], atol=1e-6)
    assert (tmp_path / "comparison.html").exists()
