"""One PUB's estimation: a task for each row of parameter values, and the assembled result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..common.arrays import FloatArray, IntArray
from ..common.cache import digest
from ..execution.call import Call
from ..execution.route import Route
from ..plan.choice import Choice
from ..plan.plan import Plan
from ..program.terms import Terms
from ..reconstruction.model import Model
from .adaptive import Estimate, Policy, adaptively
from .design import Design
from .exact import exact_values
from .experiment import Experiment, Task, Trial
from .guarantee import with_guarantee


@dataclass(frozen=True, eq=False)
class Query:
    """A planned PUB.

    Attributes:
        model: ``None`` if every observable is a constant.
        angles: Axes (row, slot).
        precisions: Of each observable.
        rows: In the PUB's shape: the row of angles behind each value.
        observables: In the PUB's shape: the observable behind each value.
    """

    choice: Choice
    model: Model | None
    angles: FloatArray
    terms: Terms
    precisions: FloatArray
    rows: IntArray
    observables: IntArray

    @property
    def plan(self) -> Plan:
        return self.choice.plan

    def with_inner_windows(self) -> Query:
        """With a new first axis: the values, and the same from windows without their shells."""
        terms, count = self.terms, len(self.precisions)
        coefficients = sparse.block_diag([terms.coefficients] * 2, format="csr")
        return replace(
            self,
            terms=Terms(terms.terms * 2, coefficients, np.tile(terms.constants, 2)),
            precisions=np.tile(self.precisions, 2),
            rows=np.stack([self.rows] * 2),
            observables=np.stack([self.observables, self.observables + count]),
        )

    @property
    def key(self) -> str:
        arrays = (self.angles, self.precisions, self.rows, self.observables)
        weights = _parts(self.terms.coefficients)
        plan = self.plan
        parts = (*weights, *arrays, *map(sorted, self.choice.windows))
        return digest(plan.program.key, plan.shape_key, self.terms.terms, *parts)


def _parts(matrix: sparse.csr_array) -> tuple[np.ndarray, ...]:
    return matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)


class Estimation:
    """Makes a query's tasks, which checks all that can be checked before a shot is spent.

    Args:
        starts: What earlier calls have learnt.

    Attributes:
        learnt: What this one has, once its tasks are done.
        trials: One for each task.
        estimates: What each task gave.
    """

    def __init__(
        self, query: Query, policy: Policy, route: Route, call: Call, starts: Mapping[Any, Design]
    ) -> None:
        self.query, self._policy, self._call = query, policy, call
        self.tasks: list[Task[None]] = []
        self.learnt: dict[str, Design] = {}
        self.trials: list[Trial] = []
        self.estimates: list[Estimate] = []
        self._evs = query.terms.constants[query.observables.ravel()]
        self._stds = np.zeros_like(self._evs)
        order = np.argsort(query.rows.ravel(), kind="stable")
        counts = np.bincount(query.rows.ravel(), minlength=len(query.angles))
        self._entries = np.split(order, counts.cumsum())[:-1]
        if query.model is None or query.plan.exact or not self._evs.size:
            return
        experiment = Experiment(query.plan, query.model, route, call, policy.mitigate)
        scales = np.where(query.precisions > 0, query.precisions, 1)
        scaled = sparse.csr_array(sparse.diags_array(1 / scales) @ query.terms.coefficients)
        for row, entries in enumerate(self._entries):
            wanted, which = np.unique(query.observables.ravel()[entries], return_inverse=True)
            if (coefficients := scaled[wanted]).nnz:
                trial = Trial(experiment, query.angles[row], coefficients)
                self.trials.append(trial)
                key = digest(query.plan.shape_key, policy.mitigate, *_parts(coefficients))
                task = self._task(trial, starts.get(key), learn=row == len(self._entries) - 1)
                self.tasks.append(self._record(task, key, entries, which, scales[wanted]))

    def _task(self, trial: Trial, start: Design | None, learn: bool) -> Task[Estimate]:
        policy = self._policy
        if policy.confidence is not None:
            return with_guarantee(trial, policy.confidence, policy.max_shots)
        trial.check_budget(policy.max_shots, "max_shots")
        if self._call.dry_run:
            least = replace(policy, adaptive=False, max_shots=trial.least_shots, tolerance=np.inf)
            return adaptively(trial, least, None, learn=False)
        return adaptively(trial, policy, start, learn)

    def _record(
        self, task: Task[Estimate], key: str, entries: IntArray, which: IntArray, scales: FloatArray
    ) -> Task[None]:
        estimate = yield from task
        self._evs[entries] += (scales * estimate.values)[which]
        self._stds[entries] = (scales * np.sqrt(estimate.variances))[which]
        self.estimates.append(estimate)
        if estimate.start:
            self.learnt[key] = estimate.start

    def finish(self) -> tuple[FloatArray, FloatArray, dict[str, Any]]:
        """The values, their standard errors, and the metadata."""
        query, observables = self.query, self.query.observables.ravel()
        if query.model is not None and query.plan.exact:
            rows = exact_values(
                query.plan, query.model, query.angles, query.terms.coefficients, self._call
            )
            for entries, values in zip(self._entries, rows, strict=True):
                self._evs[entries] += values[observables[entries]]
        reached = self._stds <= self._policy.tolerance * query.precisions[observables] * (1 + 1e-9)
        metadata: dict[str, Any] = {
            "target_precision": float(query.precisions.max(initial=0)),
            "precision_reached": bool(reached.all()) or self._policy.confidence is not None,
            "shots_needed": max(
                filter(None, (e.shots_needed for e in self.estimates)), default=None
            ),
        }
        evs, stds = self._evs.reshape(query.rows.shape), self._stds.reshape(query.rows.shape)
        metadata |= {"bias_bound": query.choice.bias_bound, "bias_estimate": None}
        if not query.choice.has_inner:
            return evs, stds, metadata
        change = float(abs(evs[0] - evs[1]).max(initial=0))
        return evs[0, ...], stds[0, ...], metadata | {"bias_estimate": change}
