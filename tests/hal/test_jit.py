import shutil
import subprocess
import sys
from pathlib import Path

import hal.jit

CALLEE = "from hal.jit import inlined\nfrom hal.constant import K\n@inlined\ndef scale(x):\n    return {} * K * x\n"
CALLER = "from hal.jit import kernel\nfrom hal.callee import scale\n@kernel\ndef run(x):\n    return scale(x)\n"


def test_a_change_in_another_file_is_never_served_from_the_cache(tmp_path, monkeypatch):
    package = tmp_path / "hal"
    package.mkdir()
    shutil.copy(Path(hal.jit.__file__), package)
    for name, text in {"__init__": "", "caller": CALLER, "callee": CALLEE.format(1), "constant": "K = 2"}.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def result_and_cache_hits():
        script = "from hal.caller import run; print(run(1), len(run.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    assert result_and_cache_hits() == ["2", "0"]
    assert result_and_cache_hits() == ["2", "1"]
    (package / "callee.py").write_text(CALLEE.format(5))
    assert result_and_cache_hits() == ["10", "0"]
    (package / "constant.py").write_text("K = 3")
    assert result_and_cache_hits() == ["15", "0"]
