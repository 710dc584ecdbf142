"""What a benchmark reports, and how it times a call or a process."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One figure beside its peer from the same run, both in `unit`."""

    what: str
    ours: float
    peer: float
    unit: str
    peer_name: str
    target: str
    holds: bool


def best_seconds(call: Callable[[], object], repeats: int = 7) -> float:
    """The shortest of several timings, after one call that warms the caches."""
    call()
    timings = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        timings.append(time.perf_counter() - began)
    return min(timings)


def timed_command(*arguments: object, **environment: str) -> tuple[float, float]:
    """The seconds and the peak memory in GB of a stagetune process, which must succeed."""
    began, command = time.perf_counter(), [sys.executable, "-m", "stagetune", *map(str, arguments)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | environment) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e9


def numpy_import_seconds() -> float:
    return best_seconds(lambda: subprocess.run([sys.executable, "-c", "import numpy"], check=True))
