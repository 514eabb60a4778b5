"""The map from the terms of the user's observables to the terms that a plan measures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class TermMap:
    """Writes each of the user's terms as a weighted sum of the terms that a plan measures.

    A plan may measure several versions of each observable. The first version gives the values that
    the user gets. Any further version is a cruder approximation, and its distance from the first is
    reported as the ``bias_estimate``.

    Attributes:
        matrices: The weights of each version, with axes (user's term, measured term). A map with no
            matrices stands for one version, in which the user's terms are measured as they are.
    """

    matrices: tuple[sparse.csr_array, ...] = ()

    @classmethod
    def of_copies(cls, num_terms: int, num_versions: int) -> TermMap:
        """Return the map of a plan that lists all the user's terms once for each version."""
        shape = num_terms, num_versions * num_terms
        offsets = range(0, num_versions * num_terms, num_terms)
        return cls(tuple(sparse.eye_array(*shape, k=offset, format="csr") for offset in offsets))

    @property
    def num_versions(self) -> int:
        """The number of times that each observable is estimated."""
        return max(len(self.matrices), 1)

    def measured(self, coefficients: sparse.csr_array) -> sparse.csr_array:
        """Rewrite observables in the terms that the plan measures.

        Args:
            coefficients: The user's observables, with axes (observable, user's term).

        Returns:
            The coefficients with axes (observable, measured term). All observables of the first
            version come first, then all of the second, and so on.
        """
        if not self.matrices:
            return coefficients
        stacked = sparse.vstack([coefficients @ matrix for matrix in self.matrices], format="csr")
        stacked.sort_indices()
        return stacked

    def repeated(self, of_observables: np.ndarray) -> np.ndarray:
        """Repeat one figure for each of the user's observables, to match :meth:`measured`."""
        return np.tile(of_observables, self.num_versions)
