"""python -m benchmarks [NAME ...] runs the named benchmarks, or all, and prints their rows as a table."""

import sys
from importlib import import_module

NAMES = ("objective", "tuning", "optimisers", "growth", "step", "tick", "latency", "links", "check", "startup")

print("| what | ours | peer | | target | holds |\n| --- | --- | --- | --- | --- | --- |")
for name in sys.argv[1:] or NAMES:
    for row in import_module(f"benchmarks.{name}").run():
        figures = f"{row.ours:.4g} {row.unit} | {row.peer:.4g} {row.unit} | {row.peer_name}"
        print(f"| {row.what} | {figures} | {row.target} | {'yes' if row.holds else 'no'} |", flush=True)
