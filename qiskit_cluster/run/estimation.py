"""One PUB's estimation: a task for each row of parameter values, and the assembled result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..common.arrays import FloatArray, IntArray, scaled_rows
from ..common.cache import digest
from ..plan.cut_circuit import CutCircuit
from ..plan.plan import Plan
from ..program.terms import Terms
from ..reconstruction.model import Model
from ..reconstruction.rounds import Observables
from ..shots.design import Design, common_start
from ..shots.experiment import Experiment, Task, Trial
from ..shots.rounds import Estimate, Policy, adaptively
from .apart import Protocol, run_apart
from .call import Call
from .exact import exact_values
from .guarantee import check_guarantee, guaranteed_rows, with_guarantee
from .route import Route

_LEADERS = 4
"""Rows that are run from a pilot. Their mean is a better start than any one of them."""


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

    choice: Plan
    model: Model | None
    angles: FloatArray
    terms: Terms
    precisions: FloatArray
    rows: IntArray
    observables: IntArray

    @property
    def plan(self) -> CutCircuit:
        return self.choice.cut_circuit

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


class _Row(NamedTuple):
    """One row of parameter values.

    Attributes:
        key: Of the starts that suit it.
        entries: Its places in the result.
        which: The trial's observable at each of those.
        scales: The precision of each of the trial's observables.
    """

    trial: Trial
    protocol: Protocol
    key: str
    entries: IntArray
    which: IntArray
    scales: FloatArray


class Estimation:
    """Makes a query's tasks, which checks all that can be checked before a shot is spent.

    Args:
        starts: What earlier calls have learnt.

    Attributes:
        learnt: What this one has, once its tasks are done.
        estimates: What each task gave.
    """

    def __init__(
        self, query: Query, policy: Policy, route: Route, call: Call, starts: Mapping[Any, Design]
    ) -> None:
        self.query, self._policy, self._call, self._starts = query, policy, call, starts
        self._rows: list[_Row] = []
        self.learnt: dict[str, Design] = {}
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
        scaled = scaled_rows(query.terms.coefficients, 1 / scales)

        @cache
        def prepared(wanted: tuple[int, ...]) -> tuple[Observables, str]:
            coefficients = scaled if len(wanted) == len(scales) else scaled[list(wanted)]
            key = digest(query.plan.shape_key, policy.mitigate, *_parts(coefficients))
            return Observables(experiment.model, coefficients), key

        for row, entries in enumerate(self._entries):
            wanted, which = np.unique(query.observables.ravel()[entries], return_inverse=True)
            observables, key = prepared(tuple(wanted.tolist()))
            if observables.coefficients.nnz:
                trial = Trial(experiment, query.angles[row], observables)
                protocol = self._protocol(trial, starts.get(key), row == len(self._entries) - 1)
                self._rows.append(_Row(trial, protocol, key, entries, which, scales[wanted]))

    @property
    def trials(self) -> list[Trial]:
        """One for each task."""
        return [row.trial for row in self._rows]

    def _protocol(self, trial: Trial, start: Design | None, learn: bool) -> Protocol:
        policy = self._policy
        if policy.confidence is not None:
            check_guarantee(int(guaranteed_rows(trial, policy.confidence).sum()), policy.max_shots)
            return partial(with_guarantee, confidence=policy.confidence)
        trial.check_budget(policy.max_shots, "max_shots")
        if self._call.dry_run:
            least = replace(policy, adaptive=False, max_shots=trial.least_shots, tolerance=np.inf)
            return partial(adaptively, policy=least, start=None, learn=False)
        return partial(adaptively, policy=policy, start=start, learn=learn)

    def tasks(self) -> list[Task[None]]:
        """One for each trial, to be run in step."""

        def task(row: _Row) -> Task[None]:
            self._record(row, (yield from row.protocol(row.trial)))

        return list(map(task, self._rows))

    def run_apart(self, route: Route) -> None:
        """Of many rows, a few learn where shots matter, and the others start from that."""
        by_key: dict[str, list[_Row]] = {}
        for row in self._rows:
            by_key.setdefault(row.key, []).append(row)
        learns, rest = self._policy.adaptive and self._policy.confidence is None, list[_Row]()
        for key, rows in by_key.items():
            is_new = learns and key not in self._starts
            rest += self._led(rows, route) if is_new and len(rows) >= 2 * _LEADERS else rows
        self._run(rest, route)

    def _led(self, rows: list[_Row], route: Route) -> list[_Row]:
        """Run a few of some like rows, and return the others, with a start if one suits them."""
        places = np.linspace(0, len(rows) - 1, _LEADERS).astype(int).tolist()
        learning = partial(adaptively, policy=self._policy, start=None, learn=True)
        self._run([rows[place]._replace(protocol=learning) for place in places], route)
        found = self.estimates[-_LEADERS:]
        spent = sum(own.usage.shots for own in found)
        start = common_start([own.start for own in found if own.start], spent)
        self.learnt.pop(rows[0].key, None)
        self.learnt |= {rows[0].key: start} if start else {}
        following = partial(learning, start=start, learn=False)
        return [row._replace(protocol=following) for n, row in enumerate(rows) if n not in places]

    def _run(self, rows: list[_Row], route: Route) -> None:
        results = run_apart([(row.trial, row.protocol) for row in rows], route)
        for row, estimate in zip(rows, results, strict=True):
            self._record(row, estimate)

    def _record(self, row: _Row, estimate: Estimate) -> None:
        self._evs[row.entries] += (row.scales * estimate.values)[row.which]
        self._stds[row.entries] = (row.scales * np.sqrt(estimate.variances))[row.which]
        self.estimates.append(estimate)
        if estimate.start:
            self.learnt[row.key] = estimate.start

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
        if query.choice.term_map.num_versions == 1:
            return evs, stds, metadata
        change = float(abs(evs[0] - evs[1]).max(initial=0))
        return evs[0, ...], stds[0, ...], metadata | {"bias_estimate": change}
