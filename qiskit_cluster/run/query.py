"""An Estimator's problem, rewritten in the terms that its plan measures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..common.arrays import FloatArray, IntArray
from ..plan.plan import Plan
from ..problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Query:
    """What is to be estimated with a plan. It has each observable once for each of its versions.

    Attributes:
        plan: The plan, whose ``term_map`` has made the versions.
        coefficients: The weights of the measured terms, with axes (observable, term).
        constants: The constant term of each observable.
        precisions: The standard error wanted for each observable, which is 0 in an exact plan.
        parameter_sets: The parameter set behind each value, with axes (version, those of the PUB).
        observables: The observable behind each value, with the same axes.
    """

    plan: Plan
    coefficients: sparse.csr_array
    constants: FloatArray
    precisions: FloatArray
    parameter_sets: IntArray
    observables: IntArray

    @classmethod
    def of(cls, problem: Problem, plan: Plan, default_shots: int | None) -> Query:
        """Apply a plan's map to a problem. ``default_shots`` is the option of that name."""
        terms, term_map = problem.terms, plan.term_map
        assert terms is not None
        precisions = problem.precisions(default_shots) * (not plan.cut_circuit.exact)
        offsets = len(precisions) * np.arange(term_map.num_versions)
        return cls(
            plan,
            term_map.measured(terms.coefficients),
            term_map.repeated(terms.constants),
            term_map.repeated(precisions),
            np.stack([problem.parameter_sets] * term_map.num_versions),
            np.add.outer(offsets, problem.observables),
        )

    @property
    def is_constant(self) -> bool:
        """Whether every observable is a constant, so that nothing has to run."""
        return not (self.plan.cut_circuit.fragments and self.coefficients.shape[1])


def sparse_parts(matrix: sparse.csr_array) -> tuple[np.ndarray, ...]:
    """Return the arrays of a sparse matrix, with types that are the same on every platform."""
    return matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
