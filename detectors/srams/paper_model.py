"""Paper mode's PCA model, its structured residuals and their limits."""

import math
from functools import cached_property
from statistics import NormalDist

import numpy as np

from weirwatch.detectors.srams.paper_fit import Moments
from weirwatch.detectors.srams.paper_kernels import LEAST_SHARE, WINDOW, energies
from weirwatch.detectors.vocabulary import Mask, Vec

RIDGE = 1e-6  # added to each variance, so that a tag and its exact copy leave no limit at 0
ALIKE = 0.98  # the squared cosine beyond which two faults look the same
LEFT_OVER = 0.25  # of the SPE, at most, once the faulty sensor is reconstructed
VIEWS_KEPT = 16


def q_limit(variances: Vec, confidence: float) -> float:
    """The limit of a sum of squared, independent normal variables (Jackson and Mudholkar).

    >>> round(q_limit(np.ones(4), 0.95), 1)  # chi-square with four degrees of freedom
    9.5
    """
    if variances.size == 0:
        return math.inf
    if variances.size == 1:
        return float(variances[0]) * NormalDist().inv_cdf((1 + confidence) / 2) ** 2
    first, second, third = (float(np.sum(variances**power)) for power in (1, 2, 3))
    h = max(1 - 2 * first * third / (3 * second**2), 0.01)
    normal = NormalDist().inv_cdf(confidence)
    root = 1 + normal * h * math.sqrt(2 * second) / first + second * h * (h - 1) / first**2
    return first * math.pow(root, 1 / h)


def most_sensitive(residuals: Vec) -> Vec:
    """Eq. 10: for each column i of B, the unit w_i across it that is nearest to the others.

    It is the leading eigenvector of P Bn Bn' P, where Bn has unit columns and P removes the i-th.
    """
    unit = residuals / np.linalg.norm(residuals, axis=0)
    across = np.eye(len(unit)) - unit.T[:, :, None] * unit.T[:, None, :]
    leading: Vec = np.linalg.eigh(across @ (unit @ unit.T) @ across).eigenvectors[:, :, -1]
    return leading


class Statistic:
    """The SPE of some samples and their structured residuals, each over its limit.

    `freedom` is the number of independent samples among them, each of the given covariance.
    """

    def __init__(self, view: "View", covariance: Vec, freedom: int) -> None:
        self._view, self._covariance, self._freedom = view, covariance, freedom
        variances = np.linalg.eigvalsh(view.residuals @ covariance @ view.residuals.T)
        self.limit = view.model.limit(np.repeat(variances, freedom))
        # What a fault must add to the usual SPE to pass the limit and be named for it.
        usual = freedom * float(variances.sum())
        self.telling = max(self.limit - usual, usual * (1 / LEFT_OVER - 1))

    def energy(self, samples: Vec) -> float:
        return float(energies(self._view.residuals, samples).sum())

    def spe(self, samples: Vec) -> float:
        return self.energy(samples) / self.limit

    def indices(self, samples: Vec) -> Vec:
        """Per tag; NaN for one that has no structured residual."""
        return energies(self._view.structured, samples) / self._index_limits

    @cached_property
    def _index_limits(self) -> Vec:
        variances = _variances(self._view.structured, self._covariance)
        chi_square = self._view.model.limit(np.ones(self._freedom))
        return np.where(variances > 0, variances * chi_square, np.nan)


class View:
    """The model less what a fault in any of the `absent` tags could explain."""

    def __init__(self, model: "PaperModel", absent: Mask) -> None:
        self.model, self.absent = model, absent
        directions, strengths, back = np.linalg.svd(model.residuals[:, absent])
        rank = int(np.sum(strengths**2 > LEAST_SHARE))
        self.residuals: Vec = directions[:, rank:].T @ model.residuals * ~absent
        self.projector: Vec = self.residuals.T @ self.residuals
        self.visible: Mask = np.diag(self.projector) >= LEAST_SHARE
        # Eq. 15 and 16 in one matrix, in which no absent reading has any weight.
        inverse = back[:rank].T / strengths[:rank] @ directions[:, :rank].T
        self.reconstruction: Vec = np.diag(~absent).astype(float)
        self.reconstruction[absent] = -inverse @ model.residuals * ~absent
        missed = np.eye(absent.size) - self.reconstruction
        self.error: Vec = np.sqrt(_variances(missed, model.covariance))
        normal = math.sqrt(model.limit(np.ones(1)))
        self.size_limit = normal * self.error
        self.level_limit: Vec = normal * np.sqrt(_variances(missed, model.filtered_covariance))

    @cached_property
    def raw(self) -> Statistic:
        return Statistic(self, self.model.covariance, 1)

    @cached_property
    def fsr(self) -> Statistic:
        """Eq. 12, with the variance that the filtered residual had in training."""
        return Statistic(self, self.model.filtered_covariance, 1)

    @cached_property
    def cvi(self) -> Statistic:
        return Statistic(self, self.model.covariance, WINDOW - 1)

    @cached_property
    def structured(self) -> Vec:
        """A row w_i B per tag, blind to that tag's fault; zero where there is none."""
        rows = np.zeros_like(self.projector)
        if len(self.residuals) > 1:
            rows[self.visible] = most_sensitive(self.residuals[:, self.visible]) @ self.residuals
        return rows

    def without(self, *tags: int) -> "View":
        absent = self.absent.copy()
        absent[list(tags)] = True
        return self.model.view(absent)

    def mistakable(self, *tags: int) -> Mask:
        """These tags, and any other whose fault would look like one of theirs."""
        left = np.diag(self.without(*tags).projector)
        return self.visible & (left < (1 - ALIKE) * np.diag(self.projector))


class PaperModel:
    """Eq. 1 on standardised readings. `residuals` is B, the loadings that are not kept."""

    def __init__(
        self, moments: Moments, components: int, confidence: float, sensitivity: float = 1.0
    ) -> None:
        self.modelled, self._confidence = moments.modelled, confidence
        self._lenience = sensitivity**-2
        ridge = RIDGE * np.eye(self.modelled.size)
        self.covariance: Vec = moments.covariance + ridge
        self.filtered_covariance: Vec = moments.filtered_covariance + ridge
        variances, own = np.linalg.eigh(self.covariance[np.ix_(self.modelled, self.modelled)])
        loadings = np.zeros((variances.size, self.modelled.size))
        loadings[:, self.modelled] = own.T
        self.components = min(components, variances.size - 1)
        split = variances.size - self.components
        self.residuals: Vec = loadings[:split]
        self.explained = float(variances[split:].sum() / variances.sum())
        t2_limit = self.limit(np.ones(self.components))
        self._scores: Vec = loadings[split:] / np.sqrt(variances[split:, None] * t2_limit)
        self._views: dict[bytes, View] = {}

    def limit(self, variances: Vec) -> float:
        return q_limit(variances, self._confidence) * self._lenience

    def t2(self, samples: Vec) -> float:
        """Hotelling's T-squared over its limit."""
        return float(energies(self._scores, samples).sum())

    def view(self, absent: Mask) -> View:
        absent = absent | ~self.modelled
        key = absent.tobytes()
        self._views[key] = view = self._views.pop(key, None) or View(self, absent)
        if len(self._views) > VIEWS_KEPT:
            del self._views[next(iter(self._views))]
        return view


def _variances(directions: Vec, covariance: Vec) -> Vec:
    variances: Vec = np.sum(directions @ covariance * directions, axis=1)
    return variances
