"""What a benchmark reports, and how it times a call."""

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
