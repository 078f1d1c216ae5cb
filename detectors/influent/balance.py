"""The mass balance, solved exactly."""

from itertools import combinations

import numpy as np

from weirwatch.detectors.influent import asm2d, kernels
from weirwatch.detectors.influent.asm2d import MINERAL_HIGH, MINERAL_LOW, ORGANIC
from weirwatch.detectors.vocabulary import Indices, Mask, Vec

MARGIN = 1e-7  # on the least error, so that rounding leaves a solution


class ExactBalance:
    """The linear program of the balance, with all that does not depend on a row done beforehand.

    Readings must be above 0. TCOD is held at its reading.

    >>> from weirwatch.detectors.influent.options import InfluentParameters
    >>> balance = ExactBalance(asm2d.contents_of(InfluentParameters()))
    >>> round(balance.error(np.array([833, 41.4, 5.72, 380])), 5)
    0.07844
    """

    def __init__(self, contents: Vec) -> None:
        self.contents = contents
        self._excess, self._slack = _faces(contents)
        self._valid = self._excess - asm2d.VALID_ERROR * self._slack
        self._scale = contents.max(axis=1)  # brings every form near 1, for rounding's sake
        self._bases, self._maps = _corners(contents / self._scale[:, None])

    def error(self, x: Vec) -> float:
        """The largest relative miss of the influent that fits best."""
        return kernels.balance_error(self._excess, self._slack, x)

    def errors(self, rows: Vec) -> Vec:
        ratios = (rows @ self._excess.T) / (rows @ self._slack.T)
        return np.asarray(ratios.max(axis=1).clip(0))

    def factors(self, x: Vec, moved: Mask) -> tuple[float, float]:
        """The range of factors on the `moved` channels that make the row valid; NaN for none."""
        return kernels.valid_factors(self._valid, x, moved)

    def fractions(self, x: Vec) -> Vec:
        """Rows of a central solution and of each fraction's least and greatest valid value.

        The central one fits as well as any does. Each fraction in turn takes the middle of the
        room that the earlier ones leave, so it moves smoothly with the readings.
        """
        error = self.error(x) + MARGIN
        low, high = self._bounds(x, error)
        for fraction in range(ORGANIC - 1):
            least, most = kernels.extents(self._bases, self._maps, low, high)
            low[fraction] = high[fraction] = (least[fraction] + most[fraction]) / 2
        shares = np.append(low[: ORGANIC - 1], 1 - low[: ORGANIC - 1].sum())
        allowed = max(error, asm2d.VALID_ERROR)
        least, most = kernels.extents(self._bases, self._maps, *self._bounds(x, allowed))
        organic = np.array([shares, least[:ORGANIC], most[:ORGANIC]]).clip(0) * x[0]
        bound = [
            self.contents @ shares,
            most[ORGANIC:] * self._scale,
            least[ORGANIC:] * self._scale,
        ]
        totals = np.outer([1, 1 - allowed, 1 + allowed], x[1:])
        mineral = (totals - np.array(bound) * x[0]).clip(MINERAL_LOW * x[1:], MINERAL_HIGH * x[1:])
        return np.hstack([organic, mineral[:, :2]])

    def _bounds(self, x: Vec, error: float) -> tuple[Vec, Vec]:
        """On the shares of TCOD, and on the TN, TP and TSS that they hold."""
        ratios = x[1:] / x[0] / self._scale
        return (
            np.concatenate([asm2d.SHARE_LOW, ratios * (1 - error - MINERAL_HIGH)]),
            np.concatenate([asm2d.SHARE_HIGH, ratios * (1 + error - MINERAL_LOW)]),
        )


def _faces(contents: Vec) -> tuple[Vec, Vec]:
    """Returns `excess` and `slack`: a row x fits within e if excess.x <= e slack.x throughout.

    The TN, TP and TSS that influents can give form a polytope, and those within e of the readings
    a box. The two meet unless a plane parts them, and it is enough to try the planes spanned by
    two of their edges. An edge of the polytope trades one fraction for another.
    """
    edges = [*np.eye(3), *(one - other for one, other in combinations(contents.T, 2))]
    first, second = np.array(list(combinations(edges, 2))).transpose(1, 0, 2)
    normals = np.cross(first, second)
    normals = normals[normals.any(axis=1)]
    normals /= np.abs(normals).max(axis=1, keepdims=True)
    normals = np.unique(np.vstack([normals, -normals]), axis=0)
    organic = np.array([_greatest(worth) for worth in normals @ contents])
    mineral = np.maximum(normals * MINERAL_LOW, normals * MINERAL_HIGH)
    excess = np.column_stack([-organic, normals - mineral])
    return excess, np.column_stack([np.zeros(len(normals)), np.abs(normals)])


def _greatest(worth: Vec) -> float:
    """The maximum of worth.shares: fill the fractions up in order of their worth."""
    shares = asm2d.SHARE_LOW.copy()
    for fraction in np.argsort(-worth):
        shares[fraction] = min(asm2d.SHARE_HIGH[fraction], shares[fraction] + 1 - shares.sum())
    return float(worth @ shares)


def _corners(contents: Vec) -> tuple[Indices, Vec]:
    """Each set of forms that fixes the shares, which add up to 1, and its map to all forms."""
    forms = np.vstack([np.eye(ORGANIC), contents])
    bases = np.array(list(combinations(range(len(forms)), ORGANIC - 1)), np.intp)
    systems = np.concatenate([forms[bases], np.ones((len(bases), 1, ORGANIC))], axis=1)
    regular = np.abs(np.linalg.det(systems)) > 1e-6
    return bases[regular], forms @ np.linalg.inv(systems[regular])
