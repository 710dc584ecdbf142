"""Drive a stage through a service, and watch it from a second client.

The script starts the emulator and the service itself. At the bench, run `stagetune emulate` and
`stagetune serve` in two terminals, and connect to "service".
"""

import subprocess
import sys
from contextlib import contextmanager

import stagetune

ADDRESS = "ipc://example.socket"


@contextmanager
def running(*arguments, ready):
    """Run a command, and give the first line in which it says `ready`."""
    with subprocess.Popen(
        [sys.executable, "-m", "stagetune", *arguments], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield next(line for line in process.stdout if ready in line)
        finally:
            process.terminate()
            process.communicate()


with running("emulate", "mmpa-sim", "--fault", "corrupt=2@1.0", ready="rig file is") as line:
    rig_file = line.partition("rig file is ")[2].strip()
    with (
        running("serve", rig_file, "--address", ADDRESS, ready="serving"),
        stagetune.connect(ADDRESS) as stage,
        stagetune.connect(ADDRESS) as watcher,
    ):
        run = stage.scan()
        seen = watcher.telemetry(since=0, decimation=100)
        print(f"peak x error at constant velocity: {1e9 * run.errors().peak[0]:.0f} nm")
        print(f"the watcher saw {len(seen)} samples; the link counts {watcher.status().link}")
