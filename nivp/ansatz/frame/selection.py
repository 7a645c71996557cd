"""Giving a frame network the interaction units that explain most of what it lacks."""

from dataclasses import replace

import numpy as np

from nivp.ansatz.frame.interactions import halves
from nivp.ansatz.frame.layout import Member
from nivp.ansatz.frame.tangent import tangent_of

SIGNIFICANCE = 4.5  # standard errors; some 200,000 units are tested at once
CHUNK = 1024
EXPONENT_DEGREE = 8  # on half of the axes: higher ones run wild in the tails of an exponent


def with_interactions(
    member: Member,
    points: np.ndarray,
    roots: np.ndarray,
    wanted: np.ndarray,
    capacity: int,
    least: float,
) -> tuple[Member, float]:
    """The same function with more units, and about how much of the wanted change they supply.

    Each new unit supplies at least `least`. Half of the free places are kept for later needs.
    """
    shape, (left, right) = member.shape, halves(points.shape[1])
    if not capacity:
        return member, 0.0
    if shape.logarithmic:
        left, right = (half[half.sum(axis=1) <= EXPONENT_DEGREE] for half in (left, right))
    if shape.terms is None:
        terms, used = np.zeros((capacity, points.shape[1]), int), np.zeros(capacity, bool)
    else:
        terms, used = shape.terms.copy(), shape.used.copy()
    supply = _supply(member, points, roots, wanted, left, right)
    if shape.logarithmic:  # the factors hold all that depends on one axis alone
        supply[(left > 0).sum(axis=1)[:, None] + (right > 0).sum(axis=1) < 2] = 0
    best = np.argsort(-supply, axis=None)[: len(terms)]
    best = best[supply.flat[best] > least]
    rows, columns = np.unravel_index(best, supply.shape)
    found, known = left[rows] + right[columns], set(map(tuple, terms[used]))
    free = np.flatnonzero(~used)
    new = np.flatnonzero([tuple(term) not in known for term in found])[: (len(free) + 1) // 2]
    if not len(new):
        return member, 0.0
    terms[free[: len(new)]], used[free[: len(new)]] = found[new], True
    params = {"terms": np.zeros(len(terms))} | member.params
    larger = replace(member, shape=shape._replace(terms=terms, used=used), params=params)
    return larger, float(np.linalg.norm(supply.flat[best[new]]))


def _supply(
    member: Member,
    points: np.ndarray,
    roots: np.ndarray,
    wanted: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
) -> np.ndarray:
    """For each pair of half units, the wanted change's component along it; 0 if within noise."""
    ingredients = tangent_of(member).ingredients
    inner, variance, squares = np.zeros((3, len(left), len(right)))
    for start in range(0, len(points), CHUNK):
        part = slice(start, start + CHUNK)
        functions, carrier = map(np.asarray, ingredients(member.shape, member.flat, points[part]))
        functions = np.ascontiguousarray(functions.T)
        a = _units(functions, left) * (roots[part] * carrier)
        b, gap = _units(functions, right), roots[part] * wanted[part]
        inner += (a * gap) @ b.T
        a, b = a**2, b**2
        variance += (a * gap**2) @ b.T
        squares += a @ b.T
    real = inner**2 > SIGNIFICANCE**2 * variance
    return np.where(real, np.abs(inner) / np.sqrt(np.where(real, squares, 1)), 0.0)


def _units(functions: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """(units, points), from functions (d, degrees, points)."""
    values = np.ones((len(degrees), functions.shape[-1]))
    for axis in np.flatnonzero(degrees.any(axis=0)):
        values *= functions[axis, degrees[:, axis]]
    return values
