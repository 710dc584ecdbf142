"""What holds each axis back, and what would help."""

from dataclasses import dataclass

import numpy as np

from hal.arrays import Floats
from tuner.analysis.contour import Contour
from tuner.analysis.loop import Loop
from tuner.analysis.peaks import decibels, near_peak
from tuner.analysis.plant import Plant

DEFAULT_LIMIT_DB = 6.0
ACTIVE_WITHIN_DB = 0.3
# An axis takes part in a peak if it holds this share of the singular vectors' power.
INVOLVED = 0.25
# The plant counts as flexible where it is this factor off its asymptote.
FLEXIBLE = 1.5
VARIES_WITH_POSITION = 0.3
MAX_DECOMPOSED = 150


@dataclass(frozen=True)
class Limit:
    """An axis's highest peak: `function` is "S" or "T", and `point` an index into the data."""

    function: str
    db: float
    hz: float
    point: int
    active: bool
    advice: str


@dataclass(frozen=True)
class Candidate:
    """A peak in which an axis takes part."""

    axis: int
    function: str
    db: float
    hz: float
    point: int
    flexible: bool
    unseen_db: float


def candidates(contour: Contour, plant: Plant, point: int) -> list[Candidate]:
    """For S and T and each axis at one point: its highest peak on the asymptote, and its highest off it."""
    flexible, on_line = _flexible(contour, plant), np.isin(contour.hz, plant.hz) | (contour.hz < plant.hz[0])
    found = []
    for function, matrices in (("S", contour.s), ("T", np.eye(len(plant.slopes)) - contour.s)):
        for axis, db in enumerate(decibels(_axis_peaks(matrices)).T):
            for kind in np.unique(flexible[:, axis]):
                k = int(np.where(flexible[:, axis] == kind, db, -np.inf).argmax())
                unseen_db = float(db[k] - db[on_line].max())
                found.append(Candidate(axis, function, float(db[k]), float(contour.hz[k]), point, kind, unseen_db))
    return found


def axis_limit(loop: Loop, axis: int, found: list[Candidate]) -> Limit:
    """Several peaks often touch their limit together. One at a resonance is named first: it has a remedy."""
    limits = limits_db(loop)
    mine = [candidate for candidate in found if candidate.axis == axis]
    top = max(c.db - limits[c.function] for c in mine)
    touching = (c for c in mine if c.db - limits[c.function] > top - ACTIVE_WITHIN_DB)
    chosen = max(touching, key=lambda c: (c.flexible, c.db - limits[c.function]))
    active = top > -ACTIVE_WITHIN_DB
    advice = _advice(loop, chosen) if active else "there is room for more bandwidth"
    return Limit(chosen.function, chosen.db, chosen.hz, chosen.point, active, advice)


def limits_db(loop: Loop) -> dict[str, float]:
    return {name: loop.recorded(f"limit_{name.lower()}_db", DEFAULT_LIMIT_DB) for name in "ST"}


def _advice(loop: Loop, peak: Candidate) -> str:
    hz = loop.frfs.frequency_hz
    if peak.unseen_db > 1:
        return f"measure more lines about {peak.hz:.4g} Hz"
    if peak.hz < hz[0]:
        return f"measure under {hz[0]:.4g} Hz, or use less integral action"
    if peak.hz > 0.95 * hz[-1] and hz[-1] < 0.9 * loop.frozen(loop.frfs.scheduling[0]).nyquist_hz:
        return f"measure beyond {hz[-1]:.4g} Hz"
    if not peak.flexible:
        return "less delay, or more phase lead"
    response = loop.frfs.response[:, min(int(np.searchsorted(hz, peak.hz)), len(hz) - 1), peak.axis, peak.axis]
    varies = response.std() > VARIES_WITH_POSITION * abs(response).mean()
    if varies and loop.frfs.scheduling.size and not loop.is_scheduled:
        return "scheduling: this resonance changes with position"
    return f"another notch, near {peak.hz:.3g} Hz" if peak.hz < 999 else f"another notch, near {peak.hz:.0f} Hz"


def _axis_peaks(matrices: np.ndarray) -> Floats:
    """(lines, axes): |M_jj|, or near the peak the largest singular value in which the axis takes part."""
    sizes = np.array(abs(np.diagonal(matrices, axis1=1, axis2=2)), float)
    if sizes.shape[1] > 1:
        lines = near_peak(matrices, 0.1)
        lines = lines[np.argsort(-np.linalg.norm(matrices[lines], axis=(1, 2)))[:MAX_DECOMPOSED]]
        u, values, vh = np.linalg.svd(matrices[lines])
        share = (abs(u) ** 2 + abs(vh.mT) ** 2) / 2
        involved = share >= np.minimum(INVOLVED, share.max(1, keepdims=True))
        sizes[lines] = np.maximum(sizes[lines], (involved * values[:, None]).max(2))
    return sizes


def _flexible(contour: Contour, plant: Plant) -> np.ndarray:
    """(lines, axes): whether an axis's row of the plant has left the asymptote of its lower lines."""
    rows = np.linalg.norm(contour.plant, axis=2)
    under = (contour.hz >= plant.hz[0]) & (contour.hz <= np.sqrt(plant.hz[0] * plant.hz[-1]))
    level, x = np.log(rows + np.finfo(float).tiny), np.log(contour.hz)[:, None]
    # Friction ends the true asymptote early, so take the slope that the lower half of the lines has.
    slopes = np.round((level[under][0] - level[under][-1]) / max(np.ptp(x[under]), 1e-9))
    flattened = level + slopes * x
    return (abs(flattened - np.median(flattened[under], axis=0)) > np.log(FLEXIBLE)) & (contour.hz > plant.hz[0])[
        :, None
    ]
