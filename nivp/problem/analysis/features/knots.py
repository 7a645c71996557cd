"""Which knots of a long table count as kinks.

Every corner of a short table does. A long one often samples a smooth curve so finely that most of
its corners are far too slight to matter, and stopping at each would only cost time. It is halved
until each piece lies close to a cubic, and the ends of the pieces are its kinks. Every row is
compared with the cubic, so no pulse is too short to be found.
"""

import heapq

import numpy as np

SHORT = 128  # corners, up to which all count
# How far a piece may lie from its cubic, as a share of the table's range, or of the piece's own
# size if that is less.
DEVIATION = 1e-5


def kinks(knots: np.ndarray, values: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The corners that count.

    Args:
        knots: (n,), rising.
        values: (n, m), for m broken lines through the knots.
        corners: The knots at which a slope changes.

    Returns:
        Some of `corners`, rising, at a cost of O(m n log n).
    """
    if len(corners) <= SHORT:
        return corners
    cuts = np.zeros(len(knots), bool)
    cuts[[0, -1]] = True
    first, last = np.array([0]), np.array([len(knots) - 1])
    extent = np.ptp(values, axis=0)
    while len(first):
        rough = last - first < 6  # too few rows to tell a cubic from any other curve
        rough[~rough] = ~_near_cubic(knots, values, first[~rough], last[~rough], extent)
        first, last = first[rough], last[rough]
        middle = (first + last) // 2
        cuts[middle] = True
        first, last = np.concatenate([first, middle]), np.concatenate([middle, last])
        first, last = first[last - first > 1], last[last - first > 1]
    return np.intersect1d(knots[cuts], corners)


def prominent(knots: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The `count` knots that shape the broken lines most, rising.

    Each is the knot farthest from the chords through those before it (Douglas and Peucker 1973).
    The arguments are as for `kinks`.
    """

    def farthest(first: int, last: int) -> tuple[float, int, int, int]:
        share = (knots[first : last + 1, None] - knots[first]) / (knots[last] - knots[first])
        chord = values[first] + share * (values[last] - values[first])
        gaps = np.abs(values[first : last + 1] - chord).max(axis=1)[1:-1]
        return -float(gaps.max()), first + 1 + int(gaps.argmax()), first, last

    pieces, chosen = [farthest(0, len(knots) - 1)], [0, len(knots) - 1]
    while pieces and len(chosen) < count:
        _, row, first, last = heapq.heappop(pieces)
        chosen.append(row)
        for ends in ((first, row), (row, last)):
            if ends[1] - ends[0] > 1:
                heapq.heappush(pieces, farthest(*ends))
    return np.sort(knots[chosen])


def _near_cubic(
    knots: np.ndarray, values: np.ndarray, first: np.ndarray, last: np.ndarray, extent: np.ndarray
) -> np.ndarray:
    """Whether each piece of the broken lines is near the cubic through four of its rows."""
    if not len(first):
        return np.zeros(0, bool)
    counts = last - first
    starts = np.cumsum(counts) - counts
    piece = np.repeat(np.arange(len(first)), counts)
    rows = first[piece] + np.arange(counts.sum()) - starts[piece]
    through = [(first + counts * k // 3)[piece] for k in range(4)]
    gaps, sizes = [], []
    for share in (0.0, 0.5):  # at the knots, and where a chord is farthest from the curve
        x = (1 - share) * knots[rows] + share * knots[rows + 1]
        line = (1 - share) * values[rows] + share * values[rows + 1]
        cubic = np.zeros_like(line)
        for own in through:
            factors = [(x - knots[k]) / (knots[own] - knots[k]) for k in through if k is not own]
            cubic += np.prod(factors, axis=0)[:, None] * values[own]
        gaps.append(np.maximum.reduceat(np.abs(line - cubic), starts))
        sizes.append(np.maximum.reduceat(np.abs(line), starts))
    allowed = DEVIATION * np.minimum(extent, np.maximum(*sizes))
    rounding = 64 * np.spacing(np.maximum(*sizes))
    return (np.maximum(*gaps) <= allowed + rounding).all(axis=1)
