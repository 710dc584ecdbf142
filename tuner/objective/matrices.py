"""Small square matrices of lanes."""

from typing import Any

from hal.jit import compiled, inlined
from tuner.objective.lanes import abs2, conj, get, multiply_add, put

# The usual number of axes gets code of its own, in which LLVM unrolls the loops.
RIGID_BODY = 6


@compiled
def clear(out: Any) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            put(out[i, j], 0.0)


@compiled
def identity_plus(out: Any, factor: float, a: Any) -> None:
    """out = I + factor · a"""
    for i in range(len(out)):
        for j in range(len(out)):
            put(out[i, j], factor * a[i, j] + (1.0 if i == j else 0.0))


@compiled
def add_scaled(out: Any, factor: float, a: Any) -> None:
    """out += factor · a"""
    for i in range(len(out)):
        for j in range(len(out)):
            put(out[i, j], out[i, j] + factor * a[i, j])


@compiled
def multiply(out: Any, a: Any, b: Any) -> None:
    """out = a b. Two columns at a time share the loads of a, and hide the sums' latency."""
    n = len(out)
    for i in range(n):
        for j in range(0, n, 2):
            other = min(j + 1, n - 1)
            first, second = get(0j), get(0j)
            for k in range(n):
                first, second = multiply_add(first, a[i, k], b[k, j]), multiply_add(second, a[i, k], b[k, other])
            put(out[i, j], first)
            put(out[i, other], second)


@compiled
def gram(out: Any, a: Any, rows: Any) -> Any:
    """out = W a aᴴ W with W = diag(rows). Returns the square of its Frobenius norm."""
    if out.shape[1] == a.shape[1] == RIGID_BODY:
        return _gram(out, a, rows, RIGID_BODY)
    return _gram(out, a, rows, len(a))


@compiled
def invert(out: Any, a: Any, pivots: Any) -> None:
    """out = a⁻¹, leaving a's LU factors in a. For a = I + L, pivot k is 1 + loop k with those before it closed.

    So a pivot is small only where those loops are at the edge of stability, and no rows are swapped.
    """
    if out.shape[1] == a.shape[1] == RIGID_BODY:
        _invert(out, a, pivots, RIGID_BODY)
    else:
        _invert(out, a, pivots, len(a))


@inlined
def _gram(out: Any, a: Any, rows: Any, n: int) -> Any:
    norm = get(0.0)
    for i in range(n):
        diagonal = get(0.0)
        for k in range(n):
            diagonal = diagonal + abs2(a[i, k])
        diagonal = diagonal * rows[i] * rows[i]
        put(out[i, i], diagonal)
        norm = norm + diagonal * diagonal
        for j in range(i):
            entry = get(0j)
            for k in range(n):
                entry = multiply_add(entry, a[i, k], conj(a[j, k]))
            entry = entry * (rows[i] * rows[j])
            put(out[i, j], entry)
            put(out[j, i], conj(entry))
            norm = norm + 2.0 * abs2(entry)
    return norm


@inlined
def _invert(out: Any, a: Any, pivots: Any, n: int) -> None:
    """By inner products, since storing a vector costs more than computing it. U's diagonal is kept inverted."""
    for k in range(n):
        for j in range(k, n):
            put(a[k, j], a[k, j] - _inner(a, a, k, j, 0, k))
        put(pivots[k], a[k, k])
        put(a[k, k], 1.0 / a[k, k])
        for i in range(k + 1, n):
            put(a[i, k], (a[i, k] - _inner(a, a, i, k, 0, k)) * a[k, k])
    for i in range(n):
        for j in range(i):
            put(out[i, j], 0.0 - a[i, j] - _inner(a, out, i, j, j + 1, i))
    for step in range(n):
        i = n - 1 - step
        for j in range(n):
            lower = get(out[i, j]) if j < i else get(1.0 + 0j if j == i else 0j)
            put(out[i, j], (lower - _inner(a, out, i, j, i + 1, n)) * a[i, i])


@inlined
def _inner(a: Any, b: Any, i: int, j: int, start: int, stop: int) -> Any:
    result = get(0j)
    for k in range(start, stop):
        result = multiply_add(result, a[i, k], b[k, j])
    return result
