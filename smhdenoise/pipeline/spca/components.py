"""Which principal components are kept, and the images in them."""

from typing import Any

import numpy as np

from smhdenoise.arrays import Array, even_blocks
from smhdenoise.basis.spca import Components, Scatter, principal_components
from smhdenoise.basis.spectral import mix
from smhdenoise.pipeline.pca import SteerablePCA
from smhdenoise.pipeline.spca.expansion import Expansion
from smhdenoise.pipeline.spca.plan import Plan
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime

#: Components kept beside those that pass the rank rule, at the most. The graph can still find
#: signal in them, and each costs time and disk.
MOST_FAINT = 300
#: How far in m they may lie beyond the last component that passes.
FAINT_FREQUENCIES = 2


class Projection:
    """From (n, d) coefficients in the plan's basis to the principal components, less the mean."""

    def __init__(self, components: Components) -> None:
        self.m, self.mixture = components.m, components.mixture
        self._mean = components.mixture @ components.mean

    def __call__(self, x: Array) -> Array:
        return mix(x, self.mixture) - self._mean


def fit(scatter: Scatter, plan: Plan, out: StoredSet) -> Projection:
    """Store the steerable PCA of a set with this covariance."""
    found = principal_components(scatter, plan.basis.m)
    found = found.take(_kept(found))
    basis, mean = plan.basis.mixed(found.m, found.mixture), plan.basis.synthesize(found.mean[None])
    out.write_pca(
        SteerablePCA(plan.transfer, basis, mean[0], found.variance, found.signal, found.significant)
    )
    return Projection(found)


def project_all(
    expansion: Expansion, projection: Projection, out: StoredSet, runtime: Runtime
) -> None:
    """Store a set's images, and the estimates of them, in the principal components."""

    def write(data: Any, target: Coefficients) -> None:
        parts = even_blocks(len(data), 2**19 // data.shape[1])
        runtime.each(lambda rows: target.write(rows, projection(data[rows])), parts)

    write(expansion.coefficients, out.create_coefficients(len(out), projection.m))
    for name, data in expansion.estimates.items():
        write(data, out.create_estimate(name, len(out), projection.m))


def _kept(components: Components) -> Array:
    """(d,) mask of the components that pass the rank rule (eq. 64), and of the strongest others."""
    kept = components.significant.copy()
    highest = components.m[kept].max(initial=0) + FAINT_FREQUENCIES
    faint = np.flatnonzero(~kept & (components.m <= highest))
    kept[faint[np.argsort(-components.variance[faint])[:MOST_FAINT]]] = True
    return kept
