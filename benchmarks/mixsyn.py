"""The model-based peer: python-control's mixed-sensitivity synthesis on a fitted model, judged on the data."""

import itertools
import warnings
from contextlib import suppress

import control
import numpy as np
from slycot.exceptions import SlycotArithmeticError

from stagetune import FrfSet, PoorFit, StateSpace, check, twin


def mixsyn_bandwidth_hz(frfs: FrfSet, near_hz: float) -> float:
    """The best of a grid of weights whose controller keeps the default limits on the data. Zero if none does."""
    w, s = 2 * np.pi * near_hz, control.tf("s")
    model, level, integrators = _fitted(frfs, w)
    best_hz = 0.0
    for share, effort, roll_off in itertools.product(np.geomspace(0.15, 1.1, 12), (0.01, 0.03, 0.1), (3, 10)):
        on_error = 0.5 * ((s + share / 2 * 2 ** (1 / 3)) / (s + 1e-3)) ** (integrators + 1)
        on_effort = effort / share**integrators * ((s / (roll_off * share) + 1) / (s / 100 + 1)) ** 2
        with suppress(SlycotArithmeticError), warnings.catch_warnings(action="ignore"):  # no Riccati solution
            k = control.mixsyn(model, on_error, on_effort)[0]
            k = control.ss(w * k.A, w * k.B, k.C / level, k.D / level).sample(1 / frfs.sample_rate_hz, "tustin")
            best_hz = max(best_hz, _bandwidth_hz(k, frfs, integrators))
    return best_hz


def _bandwidth_hz(k: control.StateSpace, frfs: FrfSet, integrators: int) -> float:
    """Zero outside the limits. Where the data cannot decide on stability, the model's word is taken for it."""
    result = check(StateSpace(k.A, k.B, k.C, k.D, k.dt), frfs)
    drifted_db = max(result.drifted.s.db, result.drifted.t.db) if result.drifted else 0.0
    peak_db, noise_db = max(result.peak_s_db, result.peak_t_db), result.axes[0].noise_gain_db or 0
    if result.verdict == "unstable" or peak_db > 6.03 or drifted_db > 8 or noise_db > 20:
        return 0.0
    hz, plant = result.view.trusted.frequency_hz, result.view.trusted.response.ravel()
    sensitivity = 1 / (1 + plant * k(np.exp(2j * np.pi * hz * k.dt)))
    return (2 * hz * (2 / abs(sensitivity)) ** (1 / (integrators + 1))).min()


def _fitted(frfs: FrfSet, w: float) -> tuple[control.StateSpace, float, int]:
    """With the twin's poles and delay, in units of `w` and of the plant's level there. Its integrators leak."""
    try:
        fit = twin(frfs, modes=6)
    except PoorFit as refusal:
        fit = refusal.result
    s, integrators = control.tf("s"), int(fit.view.integrators[0])
    hz = np.geomspace(*fit.view.band_hz, 600)
    delay = w * (fit.delay_s + 0.5 / frfs.sample_rate_hz)
    terms = [1 / (s + 2e-3) ** power for power in range(1, integrators + 1)]
    for mode in fit.modes:
        natural = 2 * np.pi * mode.frequency_hz[0] / w
        terms += [s**power / (s * s + 2 * mode.damping * natural * s + natural**2) for power in (0, 1)]
    at, response = 2j * np.pi * hz / w, fit.response(hz).ravel()
    level = abs(response[abs(abs(at) - 1).argmin()])
    basis = np.column_stack([term(at) for term in terms]) * (np.exp(-delay * at) * level / response)[:, None]
    weights = np.linalg.lstsq(np.vstack([basis.real, basis.imag]), np.r_[np.ones(len(hz)), np.zeros(len(hz))])[0]
    model = sum(control.ss(weight * term) for weight, term in zip(weights, terms)) * control.ss(
        control.tf(*control.pade(delay, 3))
    )
    return control.minreal(model, verbose=False), level, integrators
