"""Peaks of S and T, the same under noise, and the bandwidth that the weight on S admits."""

from dataclasses import dataclass

import numpy as np

from hal.arrays import Complexes, Floats, Ints

ALPHA = 2.0
FIRST_TRIED = 8


@dataclass(frozen=True)
class Peak:
    """The largest singular value over frequency, and where it is."""

    db: float
    hz: float


def decibels(size: Floats | float) -> Floats:
    return 20 * np.log10(np.maximum(size, np.finfo(float).tiny))


def largest_singular_values(matrices: Complexes) -> Floats:
    return np.linalg.svd(matrices, compute_uv=False)[..., 0]


def peak(hz: Floats, matrices: Complexes) -> Peak:
    lines = near_peak(matrices)
    sizes = largest_singular_values(matrices[lines])
    return Peak(float(decibels(sizes.max())), float(hz[lines[sizes.argmax()]]))


def peaks(hz: Floats, s: Complexes) -> tuple[Peak, Peak]:
    """Of S and of T = I - S."""
    return peak(hz, s), peak(hz, np.eye(s.shape[-1]) - s)


def near_peak(matrices: Complexes, slack: Floats | float = 0.0) -> Ints:
    """The lines that could come within `slack` of the peak. A cheap bound spares most of them an SVD."""
    sizes = abs(matrices)
    bound = np.sqrt(np.einsum("lij,li->lj", sizes, sizes.sum(2)).max(1))
    bound = np.minimum(bound, np.sqrt(np.einsum("lij,lij->l", sizes, sizes)))
    reached = largest_singular_values(matrices[np.argsort(bound)[-FIRST_TRIED:]]).max()
    return np.flatnonzero(bound * (1 + 1e-9) + slack >= reached)


def bounded_peaks(hz: Floats, s: Complexes, gain: Complexes, radius: Floats) -> tuple[Peak, Peak]:
    """The peaks of S and T when each entry of P has independent noise, within `radius`.

    δS = -S δP K S (I + δP K S)⁻¹. For one axis this gives the largest S on the disc. For several it gives
    the change along the leading singular vectors, to first order in their turning.
    """
    ks = gain @ s
    reach = np.sqrt(((radius * abs(ks).mT) ** 2).sum((1, 2)))
    if reach.max() >= 1:
        return (Peak(np.inf, float(hz[reach.argmax()])),) * 2
    most = _spread(np.linalg.norm(s, axis=1), radius, np.linalg.norm(ks, axis=2)) / (1 - reach)
    found = []
    for matrices in (s, np.eye(s.shape[-1]) - s):
        lines = near_peak(matrices, most)
        u, sizes, vh = np.linalg.svd(matrices[lines])
        left, right = abs(u[:, :, :1].conj().mT @ s[lines])[:, 0], abs(ks[lines] @ vh[:, :1].conj().mT)[..., 0]
        bound = sizes[:, 0] + _spread(left, radius[lines], right) / (1 - reach[lines])
        found.append(Peak(float(decibels(bound.max())), float(hz[lines[bound.argmax()]])))
    return found[0], found[1]


def bandwidth_hz(hz: Floats, s: Complexes, integrators: Ints) -> Floats:
    """f_b,j = min over lines of α f (2 / |S_jj|)^(1/n), for n integrators in the loop. NaN where n is 0."""
    size = np.maximum(abs(np.diagonal(s, axis1=-2, axis2=-1)), 1e-100)
    admitted = ALPHA * hz[:, None] * (2 / size) ** (1 / np.maximum(integrators, 1))
    return np.where(integrators > 0, admitted.min(0), np.nan)


def _spread(left: Floats, radius: Floats, right: Floats) -> Floats:
    return np.sqrt(np.einsum("li,lij,lj->l", left**2, radius**2, right**2))
