"""Responses between the operating points. Poles stay and residues move smoothly, so they interpolate well."""

from itertools import combinations_with_replacement, product

import numpy as np

from hal.base.arrays import Floats

GRID_SIDES = {1: 9, 2: 5, 3: 3}
MAX_GRID_POSITIONS = 64
# Positions closer than this share of the range are one position, measured twice.
SAME_POSITION = 1e-3
# A direction or a term that the points excite less than this would only amplify their noise.
LEAST_EXCITATION = 0.02


def interpolation_weights(points: Floats, positions: Floats) -> Floats:
    """W of shape (positions, points), with response(position i) = Σ_k W_ik response(point k).

    A thin-plate spline with a quadratic trend, less the terms that the points cannot carry. Repeated
    points are averaged. Off the line or plane that the points span, nothing changes.
    """
    points, positions = np.asarray(points, float), np.atleast_2d(np.asarray(positions, float))
    averaging = _averaging(_unit(points, points))
    distinct = averaging @ points
    axes = _spanned_axes(_unit(distinct, distinct))
    centres, targets = _unit(distinct, distinct) @ axes, _unit(positions, distinct) @ axes
    terms = _carried_terms(centres)
    trend = _monomials(centres, terms)
    system = np.block([[_kernel(centres, centres), trend], [trend.T, np.zeros((len(terms), len(terms)))]])
    basis = np.hstack([_kernel(targets, centres), _monomials(targets, terms)])
    return np.linalg.solve(system, basis.T).T[:, : len(centres)] @ averaging


def position_grid(points: Floats, side: int | None = None) -> Floats:
    """Positions (count, variables) over the range of the points: 9 along a line, 5 x 5 over a plane.

    Points on a slanted line or plane get a grid on it. Beyond three dimensions a grid would be too
    large, and the middles of the most distant pairs of points stand in for it.
    """
    points = np.asarray(points, float)
    unit = _unit(points, points)
    axes = _spanned_axes(unit)
    dimensions = axes.shape[1]
    if dimensions == 0:
        return points[:1]
    if side is None and dimensions not in GRID_SIDES:
        return _middles(points, unit)
    along = unit @ axes
    ticks = np.linspace(along.min(0), along.max(0), side or GRID_SIDES[dimensions])
    grid = np.array(list(product(*ticks.T))) @ axes.T
    return np.clip(points.mean(0) + grid * np.ptp(points, axis=0) / 2, points.min(0), points.max(0))


def scattered_positions(points: Floats, count: int) -> Floats:
    """Positions that share no coordinate, but on the edges. Any first few of them cover the range evenly.

    They are Roberts' sequence, stretched so that some land on the edges, where schedules are extreme.
    """
    variables = points.shape[1]
    ratio = max(np.roots([1, *[0] * (variables - 1), -1, -1]).real)
    unit = 1.2 * ((0.5 + np.arange(1, count + 1)[:, None] / ratio ** np.arange(1, variables + 1)) % 1) - 0.1
    positions = points.min(0) + np.clip(unit, 0, 1) * np.ptp(points, axis=0)
    # Points on a slanted line or plane say nothing of positions off it.
    return np.clip(interpolation_weights(points, positions) @ points, points.min(0), points.max(0))


def distances(points: Floats, positions: Floats) -> Floats:
    """From each position to each point, in half ranges: (positions, points)."""
    return _apart(_unit(positions, points), _unit(points, points))


def projected_distances(points: Floats, positions: Floats) -> Floats:
    """From each position to all the points at once. It is small where even one coordinate is nearly a point's.

    This is the criterion of maximum projection designs (Joseph, Gul and Ba, Biometrika 102, 2015).
    """
    known = _unit(points, points)
    offsets = (_unit(positions, points)[:, None] - known)[..., known.any(0)]
    return (1 / (offsets**2 + SAME_POSITION**2).prod(-1)).sum(1) ** (-0.5 / max(offsets.shape[-1], 1))


def _unit(positions: Floats, points: Floats) -> Floats:
    """Coordinates in which each variable's range is 2 wide, whatever its unit."""
    half = np.ptp(points, axis=0) / 2
    varies = half > 1e-12 * abs(points).max(0)
    return (positions - points.mean(0)) / np.where(varies, half, np.inf)


def _apart(a: Floats, b: Floats) -> Floats:
    return np.linalg.norm(a[:, None] - b, axis=-1)


def _averaging(unit: Floats) -> Floats:
    group = (_apart(unit, unit) < 2 * SAME_POSITION).argmax(1)
    members = np.unique(group)[:, None] == group
    return members / members.sum(1, keepdims=True)


def _spanned_axes(unit: Floats) -> Floats:
    """Orthonormal columns that span the points; the variables themselves wherever those will do."""
    varying = np.eye(unit.shape[1])[:, unit.any(0)]
    if not varying.size:
        return varying
    _, sizes, directions = np.linalg.svd(unit, full_matrices=False)
    spanned = directions[sizes > LEAST_EXCITATION * sizes[0]].T
    return varying if spanned.shape == varying.shape else spanned


def _carried_terms(centres: Floats) -> list[tuple[int, ...]]:
    """The monomials up to degree two, each kept if the points tell it from those before it."""
    variables = range(centres.shape[1])
    terms: list[tuple[int, ...]] = [(), *((v,) for v in variables)]
    for term in combinations_with_replacement(variables, 2):
        sizes = np.linalg.svd(_monomials(centres, [*terms, term]), compute_uv=False)
        if len(sizes) > len(terms) and sizes[-1] > LEAST_EXCITATION * sizes[0]:
            terms.append(term)
    return terms


def _monomials(unit: Floats, terms: list[tuple[int, ...]]) -> Floats:
    return np.stack([unit[:, list(term)].prod(1) for term in terms], 1)


def _kernel(a: Floats, b: Floats) -> Floats:
    r = _apart(a, b)
    return r**2 * np.log(np.where(r > 0, r, 1))


def _middles(points: Floats, unit: Floats) -> Floats:
    first, second = np.triu_indices(len(points), 1)
    widest = np.argsort(-_apart(unit, unit)[first, second], kind="stable")[:MAX_GRID_POSITIONS]
    return np.unique((points[first[widest]] + points[second[widest]]) / 2, axis=0)
