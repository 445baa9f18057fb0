"""The distance between images."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.estimators.wiener import SteerablePCA

#: The weakest components, which together hold this share of what tells views apart, are left out
#: of the weighted distance.
NEGLIGIBLE = 0.003


@dataclass(frozen=True)
class Metric:
    """Which components enter the distance, and with what weights.

    columns : (d,) mask. m, weights : for each of the masked components.
    """

    columns: Array
    m: Array
    weights: Array

    @classmethod
    def of(cls, pca: SteerablePCA, distance: str) -> "Metric":
        """distance : the setting. It is plain, or each squared term has its Wiener weight."""
        columns, weights = pca.significant.copy(), np.ones(len(pca.signal), np.float32)
        if distance == "wiener":
            weights = np.sqrt(pca.wiener)
            value = degrees_of_freedom(pca.basis.m) * pca.wiener * pca.signal
            weakest = np.argsort(value)
            columns[weakest[np.cumsum(value[weakest]) < NEGLIGIBLE * value.sum()]] = False
        return cls(columns, pca.basis.m[columns], weights[columns])

    @property
    def noise(self) -> float:
        """The deviation that noise gives the squared distance between two equal images."""
        return float(np.sqrt(8 * degrees_of_freedom(self.m) @ self.weights**4))
