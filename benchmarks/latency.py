"""The loop's lateness against cyclictest's, at the same priority and period. cyclictest is in Debian's rt-tests."""

import shutil
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median

import numpy as np

from benchmarks.rows import Row
from stagetune.timing import time_the_loop

PRIORITY = 80
SECONDS = 2
ROUNDS = 5
RATES_HZ = (50_000, 40_000, 20_000, 10_000, 5000, 2000, 1000)
_HISTOGRAM_US = 20_000


def _cyclictest(rate_hz: int) -> tuple[float, float]:
    """The 99th percentile and the worst lateness in µs, with the processor's power states left alone, as we do."""
    flags = [f"--priority={PRIORITY}", f"--interval={10**6 // rate_hz}", f"--duration={SECONDS}"]
    flags += ["--quiet", "--mlockall", "--default-system", f"--histogram={_HISTOGRAM_US}"]
    lines = subprocess.run(["cyclictest", *flags], capture_output=True, text=True, check=True).stdout.splitlines()
    bins_us, counts = np.array([line.split() for line in lines if line[:1].isdigit()], int).T
    worst_us = next(int(line.split()[-1]) for line in lines if line.startswith("# Max Latencies"))
    # It truncates to whole microseconds, so a bin's middle stands for it.
    return bins_us[np.searchsorted(counts.cumsum(), 0.99 * counts.sum())] + 0.5, worst_us


@contextmanager
def _busy_python(count: int) -> Iterator[None]:
    done = threading.Event()

    def churn() -> None:
        while not done.is_set():
            sorted(str(number) for number in range(2000))

    threads = [threading.Thread(target=churn) for _ in range(count)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        done.set()
        for thread in threads:
            thread.join()


def _lateness(what: str, busy_threads: int) -> Row:
    """The two take turns, and each gives its median round."""
    with _busy_python(busy_threads):
        rounds = [(time_the_loop(5000, SECONDS, PRIORITY).p99_us, _cyclictest(5000)[0]) for _ in range(ROUNDS)]
    ours, peer = (float(median(column)) for column in zip(*rounds))
    return Row(what, ours, peer, "µs", "cyclictest", "within 1.5 times", ours <= 1.5 * peer)


def _highest_rate() -> Row:
    ours = next((rate for rate in RATES_HZ if not time_the_loop(rate, SECONDS, PRIORITY).overruns), 0)
    peer = next((rate for rate in RATES_HZ if _cyclictest(rate)[1] < 1e6 / rate), 0)
    what = f"highest rate held for {SECONDS} s without an overrun"
    return Row(what, ours / 1e3, peer / 1e3, "kHz", "cyclictest", "20 kHz", ours >= 20_000)


def run() -> list[Row]:
    probe = ["cyclictest", f"--priority={PRIORITY}", "--loops=1", "--quiet", "--default-system"]
    if not shutil.which("cyclictest") or subprocess.run(probe, capture_output=True).returncode:
        print("latency: left out, because it needs cyclictest (rt-tests) and the right to use SCHED_FIFO")
        return []
    return [
        _lateness("lateness at 5 kHz, 99th percentile", 0),
        _lateness("the same, with two Python threads busy", 2),
        _highest_rate(),
    ]
