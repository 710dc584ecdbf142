"""Small plants with a known state space, and the true closed-loop poles under a tuned controller."""

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import cont2discrete

from rt_runtime.controller.state_space import StateSpace
from tuner.frf import FrfSet

RATE_HZ = 4000.0


def mechanics(modes, inputs=1, mass=2.0, stiffness=0.0, rate_hz=RATE_HZ):
    """Free masses plus modes (hz, damping, input row, output column), behind a hold and one sample of delay."""
    eye = np.eye(inputs)
    a = [np.kron([[0, 1], [-stiffness / mass, 0]], eye)]
    b, c = [np.kron([[0], [1 / mass]], eye)], [np.kron([[1, 0]], eye)]
    for hz, damping, into, out in modes:
        w = 2 * np.pi * hz
        a.append([[0, w], [-w, -2 * damping * w]])
        b.append(np.outer([0, 1 / (w * mass)], into))
        c.append(np.outer(out, [1, 0]))
    system = block_diag(*a), np.vstack(b), np.hstack(c), 0 * eye
    if rate_hz is None:
        return StateSpace(*system)
    a, b, c, d, dt = cont2discrete(system, 1 / rate_hz)
    delayed = np.block([[a, b], [np.zeros((inputs, len(a) + inputs))]])
    return StateSpace(delayed, np.vstack([0 * b, eye]), np.hstack([c, d]), d, dt)


def axis(mode_hz=300.0, residue=-0.6, **options):
    return mechanics([(mode_hz, 0.02, [1], [residue])], **options)


def pair(coupling=0.4):
    return mechanics([(280, 0.02, [1, coupling], [-0.5, 0.3]), (520, 0.02, [-coupling, 1], [0.2, 0.6])], inputs=2)


def lines_hz(count=260):
    return np.geomspace(1, 1950, count)


def measured(*plants, scheduling=(), **fields):
    hz = fields.pop("frequency_hz", lines_hz())
    rate_hz = plants[0].dt and 1 / plants[0].dt
    return FrfSet(
        hz, np.array([p.response(hz) for p in plants]), np.array(scheduling), sample_rate_hz=rate_hz, **fields
    )


def is_stable(plant, controller, at=None):
    k = controller.state_space(at)
    poles = np.linalg.eigvals(np.block([[plant.a - plant.b @ k.d @ plant.c, plant.b @ k.c], [-k.b @ plant.c, k.a]]))
    return poles.real.max() < 0 if plant.dt is None else abs(poles).max() < 1


def true_peak_db(plant, controller, at=None, scales=1.0):
    """Of S and T, on ten times the measured lines."""
    hz = lines_hz(2600)
    eye = np.eye(len(plant.d))
    s = np.linalg.inv(eye + plant.response(hz) @ controller.response(hz, at)) * scales / np.reshape(scales, (-1, 1))
    return 20 * np.log10(max(np.linalg.norm(m, 2, axis=(1, 2)).max() for m in (s, eye - s)))
