"""Loops with a known truth, built without the code under test. Time is in seconds, frequencies in Hz."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import block_diag, expm, matrix_balance

from rt_runtime.controller.state_space import StateSpace
from tuner.frf import FrfSet

TAU = 2 * np.pi


def system(a, b, c, d, dt=None):
    return StateSpace(*(np.atleast_2d(np.asarray(m, float)) for m in (a, b, c, d)), dt)


def static(d, dt=None):
    d = np.atleast_2d(d)
    return system(np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0)), d, dt)


def lag(pole_hz, hz=None):
    """w / (s + 2π pole_hz), with w = 2π hz, or else unit gain at rest."""
    return system(-TAU * pole_hz, TAU * (pole_hz if hz is None else hz), 1, 0)


def lead(zero_hz, pole_hz):
    """(s + 2π zero_hz) / (s + 2π pole_hz)"""
    return system(-TAU * pole_hz, TAU * (zero_hz - pole_hz), 1, 1)


def mode(hz, damping):
    """Unit gain at rest."""
    w = TAU * hz
    return system([[0, w], [-w, -2 * damping * w]], [[0], [w]], [[1, 0]], 0)


def notch(hz, zero_damping, pole_damping):
    poles = mode(hz, pole_damping)
    return system(poles.a, poles.b, [[0, 2 * (zero_damping - pole_damping)]], 1)


def series(*parts):
    def join(f, g):
        a = np.block([[f.a, np.zeros((len(f.a), len(g.a)))], [g.b @ f.c, g.a]])
        return system(a, np.vstack([f.b, g.b @ f.d]), np.hstack([g.d @ f.c, g.c]), g.d @ f.d, f.dt)

    return reduce(join, parts)


def parallel(*parts):
    b, c = np.vstack([p.b for p in parts]), np.hstack([p.c for p in parts])
    return system(block_diag(*(p.a for p in parts)), b, c, sum(p.d for p in parts), parts[0].dt)


def diagonal(*parts):
    return system(*(block_diag(*(getattr(p, m) for p in parts)) for m in "abcd"), parts[0].dt)


def held(plant, rate_hz, delay_samples=0):
    states, inputs = plant.b.shape
    e = expm(np.vstack([np.hstack([plant.a, plant.b]), np.zeros((inputs, states + inputs))]) / rate_hz)
    eye, dt = np.eye(inputs), 1 / rate_hz
    delays = [system(0 * eye, eye, eye, 0 * eye, dt)] * delay_samples
    return series(*delays, system(e[:states, :states], e[:states, states:], plant.c, plant.d, dt))


def response(plant, hz):
    s = 1j * TAU * np.asarray(hz)
    points = s if plant.dt is None else np.exp(s * plant.dt)
    return plant.c @ np.linalg.solve(points[:, None, None] * np.eye(len(plant.a)) - plant.a, plant.b[None]) + plant.d


def measured(plant, hz, **extras):
    return FrfSet(hz, response(plant, hz)[None], **extras)


def closed_loop_poles_hz(plant, controller):
    """s / 2π, for a plant without feedthrough."""
    p, k = plant, controller
    a = np.block([[p.a - p.b @ k.d @ p.c, p.b @ k.c], [-k.b @ p.c, k.a]])
    poles = np.linalg.eigvals(matrix_balance(a)[0]).astype(complex)
    return (poles if p.dt is None else np.log(poles + 1e-300) / p.dt) / TAU


def truth(plant, controller):
    return "stable" if closed_loop_poles_hz(plant, controller).real.max() < 0 else "unstable"


def mass(hz=1 / TAU):
    """1 / s², or the mass whose response is 1 at `hz`."""
    return series(lag(0, hz), lag(0, hz))


def flexible_mass(mode_hz, residue, damping):
    """1 / s² + residue / (s² + 2 ζ w s + w²)"""
    return parallel(mass(), series(mode(mode_hz, damping), static(residue / (TAU * mode_hz) ** 2)))


def pid(crossover_hz, rate_hz=None, gain=1.0):
    """For 1 / s²: about 40° of phase margin, less the delay's."""
    f = crossover_hz
    controller = series(lead(f / 5, 0), lead(f / 3, 3 * f), lag(8 * f), static(3 * gain * (TAU * f) ** 2))
    return controller if rate_hz is None else controller.discretised(1 / rate_hz)


def noisy(frfs, deviation, rng, *, stated):
    noise = deviation * (rng.normal(size=(*frfs.response.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    variance = np.broadcast_to(deviation**2, noise.shape) if stated else None
    return FrfSet(frfs.frequency_hz, frfs.response + noise, frfs.scheduling, variance=variance)


@dataclass(frozen=True)
class Trial:
    """well_resolved: no noise, and at least one line in each mode's half-power band."""

    plant: StateSpace
    controller: StateSpace
    frfs: FrfSet
    declared: dict
    well_resolved: bool
    modes: list


def random_trial(seed):
    """One to six axes, crossing over about 100 Hz, with all the variety that the verdict claims to cover."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    axes, rate_hz = rng.choice([1, 1, 1, 2, 2, 3, 4, 5, 6]), rng.choice([None, between(4000, 20000)])
    coarse, noise = rng.random() < 0.4, rng.choice([0, 0, between(0.001, 0.1)])
    integrators = rng.integers(0, 4, size=rng.choice([1, axes])) * np.ones(axes, int)
    unstable = (rng.random(axes) < 0.3 / axes) & (integrators < 2)
    rigid = [
        series(*[lag(0, 100)] * n, *[lag(-between(5, 20), 100)] * u, *[lag(between(10, 300))] * int(n + u == 0))
        for n, u in zip(integrators, unstable.astype(int))
    ]
    modes = [
        (between(40, 1200), between(0.001 if coarse else 0.008, 0.06), between(0.005, 0.5))
        for _ in range(rng.integers(0, 5))
    ]
    plant = parallel(diagonal(*rigid), *(_random_mode(rng, rigid, *values) for values in modes))
    coupling = np.eye(axes) + rng.choice([0, 0.05, 0.2]) * rng.normal(size=(axes, axes))
    signs, units = rng.choice([-1, 1], axes), 10 ** rng.uniform(-3, 3, axes)
    plant = series(static(coupling * signs * units), diagonal(*[lag(between(1500, 6000))] * axes), plant)
    plant = series(plant, static(np.diag(units)))
    if rate_hz:
        plant = held(plant, rate_hz, rng.integers(0, 3))
    elif rng.random() < 0.5:
        pade_hz = between(1000, 5000)
        plant = series(diagonal(*[series(lead(-pade_hz, pade_hz), static(-1))] * axes), plant)

    top_hz = rng.choice([30, 60, 150])
    loops = [_random_controller(rng, part, top_hz * rng.uniform(0.5, 1), between) for part in rigid]
    mixing = np.eye(axes) + rng.choice([0, 0, 0.1, 0.3]) * rng.normal(size=(axes, axes))
    mixing[rng.integers(axes)] *= rng.choice([1] * 9 + [-1])
    controller = series(static(np.diag(1 / units)), diagonal(*loops), static(mixing * (signs / units)[:, None]))

    lines = rng.integers(100, 250) if coarse else rng.integers(500, 700)
    hz = np.geomspace(between(0.3, 1.5), 0.49 * rate_hz if rate_hz else 5000, lines)
    frfs = measured(plant, hz)
    if noise:
        sizes = np.sqrt(abs(np.diagonal(frfs.response, axis1=2, axis2=3)))
        frfs = noisy(frfs, noise * sizes[..., None] * sizes[..., None, :] / axes, rng, stated=rng.random() < 0.5)
    declared = {"unstable_poles": int(unstable.sum()), "integrators": rng.choice([None, True]) and integrators.tolist()}
    well_resolved = not noise and all(2 * damping > np.log(hz[1] / hz[0]) for _, damping, _ in modes)
    controller = controller.discretised(1 / rate_hz) if rate_hz else controller
    return Trial(plant, controller, frfs, declared, well_resolved, modes)


def _random_mode(rng, rigid, hz, damping, strength):
    sizes = np.sqrt([abs(response(part, [hz]).item()) for part in rigid])
    into, out = sizes * rng.normal(size=(2, len(rigid))) * np.sqrt(strength / len(rigid))
    return series(static(into[None]), mode(hz, damping), static(out[:, None]))


def _random_controller(rng, rigid, hz, between):
    lag_deg = -np.angle(response(rigid, [hz]).item() * 1j, deg=True) % 360
    leads = 0 if lag_deg > 270 else round(lag_deg / 90)
    parts = [lag(between(5 * hz, 30 * hz)), *[lead(hz / (2 + leads), hz * (2 + leads))] * leads]
    parts += [lead(hz / between(4, 20), rng.choice([0] * 12 + [-hz / 100]))] * (rng.random() < 0.7)
    parts += [notch(between(2 * hz, 1000), between(0.002, 0.1), between(0.01, 1))] * (rng.random() < 0.3)
    shape = series(*parts)
    return series(shape, static(1 / abs(response(shape, [hz]) * response(rigid, [hz])).item()))


def hidden_modes_trial(seed):
    """A mass with up to four barely damped modes, on lines that are ten to a hundred times too coarse for them.

    The modes are at least two lines apart, and their flanks stand ten times out of the noise.
    """
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    hz = np.geomspace(1, 4500, rng.choice([100, 200, 400]))
    gap = np.log(hz[1] / hz[0])
    modes_hz = between(30, 2000) * np.exp(gap * np.cumsum(rng.uniform(2, 8, rng.integers(1, 5))))
    modes = [(f, between(0.001, 0.004), rng.choice([-1, 1]) * between(0.002, 0.6)) for f in modes_hz[modes_hz < 4000]]
    parts = [series(mode(f, damping), static(residue / (TAU * f) ** 2)) for f, damping, residue in modes]
    plant = held(parallel(mass(), *parts), 10000)
    frfs = measured(plant, hz)
    if modes and rng.random() < 0.5:
        near = [np.searchsorted(hz, f) + np.array([-1, 0]) for f, _, _ in modes]
        sizes = [abs(frfs.response[0, lines]).max() * (TAU * f) ** 2 for lines, (f, _, _) in zip(near, modes)]
        faintest = min(abs(residue) / gap / size for (_, _, residue), size in zip(modes, sizes))
        frfs = noisy(frfs, min(faintest, 1) * between(0.01, 0.1) * abs(frfs.response), rng, stated=rng.random() < 0.5)
    return Trial(plant, pid(between(20, 200), 10000), frfs, {}, False, modes)
