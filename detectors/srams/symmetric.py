"""Symmetric matrices, which are most of a group's memory and of its time.

One that is kept for long is *packed*: its lower triangle alone, row after row.
"""

from functools import cache

import numpy as np

from weirwatch.detectors.vocabulary import Indices, Vec

ROUNDING = 1e-9  # of a variance of 1


def zeros(size: int) -> Vec:
    return np.zeros(size * (size + 1) // 2)


@cache
def places(size: int) -> Indices:
    """Where each element is in a packed matrix."""
    row, column = np.indices((size, size))
    later = np.maximum(row, column)
    found: Indices = later * (later + 1) // 2 + np.minimum(row, column)
    return found


@cache
def _lower(size: int) -> Indices:
    return np.flatnonzero(np.tri(size))


def packed(matrix: Vec) -> Vec:
    return matrix.take(_lower(len(matrix)))


def rearranged(stored: Vec, size: int, origin: Indices) -> Vec:
    """Packed, with row and column `i` taken from `origin[i]`, or zero where that is -1.

    `stored` has `size` rows, and may be packed or whole.

    >>> rearranged(np.array([1.0, 2.0, 3.0]), 2, np.array([1, 0, -1]))
    array([3., 2., 1., 0., 0., 0.])
    """
    stored = stored if stored.ndim == 1 else packed(stored)
    if np.array_equal(origin, np.arange(size)):
        return stored.copy()
    kept = origin >= 0
    return packed(np.where(np.outer(kept, kept), stored[places(size)[origin][:, origin]], 0.0))


def without_negative_variance(correlation: Vec) -> Vec:
    """Rounding leaves some in tags that barely move. To rule it out is far quicker than to mend."""
    try:
        np.linalg.cholesky(correlation + ROUNDING * np.eye(len(correlation)))
    except np.linalg.LinAlgError:
        variances, directions = np.linalg.eigh(correlation)
        correlation = (directions * np.maximum(variances, 0)) @ directions.T
    return correlation
