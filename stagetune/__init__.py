"""Identify, auto-tune and run position-scheduled MIMO controllers for precision motion stages.

The names in `__all__` are the public interface. They load on first use, so that commands start quickly.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "StagetuneError": "hal.errors",
    "InputError": "hal.errors",
    "RigError": "hal.errors",
    "FrfSet": "tuner.frf",
    "load_frf": "tuner.readers.load",
    "Controller": "rt_runtime.controller.controller",
    "load_controller": "rt_runtime.controller.file",
    "tune": "tuner.tuning.tune",
    "check": "tuner.analysis.check",
    "export": "stagetune.exports.export",
    "connect": "stagetune.connection",
    "load_rig": "hal.rig",
    "load_run": "rt_runtime.run",
    "estimate": "tuner.identification.estimation",
    "identify": "tuner.identification.campaign",
    "commission": "tuner.identification.commissioning",
    "report": "stagetune.reports.page",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stagetune' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
