"""From a detector's tags to the model's signals, of which only some may be mapped."""

import numpy as np

from weirwatch.detectors.observer.options import ROLES, ObserverOptions
from weirwatch.detectors.vocabulary import Indices, Mask, Vec

_UNMAPPED = np.full(len(ROLES), np.nan)


class Roles:
    def __init__(self, options: ObserverOptions) -> None:
        self.places: Indices = np.array([ROLES.index(role) for role in options.roles()], np.intp)

    def readings(self, x: Vec) -> Vec:
        """By role, NaN for one that is not mapped."""
        readings = _UNMAPPED.copy()
        readings[self.places] = x
        return readings

    def mask(self, by_tag: Mask) -> Mask:
        by_role = np.zeros(len(ROLES), bool)
        by_role[self.places] = by_tag
        return by_role

    def remapped(self, origin: Indices) -> Indices:
        """The roles that another tag had when a snapshot was taken."""
        return np.extract(origin != np.arange(origin.size), self.places)
