"""``correlation``: from a clustered Hamiltonian to PUBs, and back to a value."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, TypeAlias

from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from ..common.checks import is_count
from ..errors import InputError
from ..estimator import ClusterEstimator
from ..primitive import narrowed_copy
from .circuits import evolution
from .cost import check_formula, check_plan
from .formula import Split, choose_formula
from .operators import read_hamiltonian, read_observable, read_times
from .parties import Parties, find_parties, reaching, read_parties
from .result import Correlation, collect
from .states import entangled_qubits, explaining_mixtures, read_state
from .suzuki import ORDERS

Observable: TypeAlias = str | Pauli | SparsePauliOp | SparseObservable
PartyState: TypeAlias = QuantumCircuit | Sequence[tuple[float, QuantumCircuit]] | None

_TOLERANCE = 1.05
"""How far above its target a standard error may end. The targets name a call in checkpoints."""
_MOST_SPARE = 2
"""Qubits beside a party, for joint cuts to that many neighbours."""
_BIAS_SHARE = 0.2
"""Of what the product formula leaves of the precision, which makes it a quarter of the rest."""


def correlation(
    hamiltonian: SparsePauliOp | SparseObservable,
    parties: Iterable[Iterable[int]] | None,
    observable: Observable | Sequence[Observable],
    time: ArrayLike,
    *,
    estimator: ClusterEstimator,
    initial_state: QuantumCircuit | Sequence[PartyState] | None = None,
    precision: float,
    order: int | None = None,
    steps: int | None = None,
    inner_steps: int | None = None,
) -> Correlation:
    """Estimate ``Tr[O exp(-i H t) rho exp(i H t)]`` on as many qubits as the largest party has.

    The evolution is a nested product formula with its gates between parties cut. The shots grow as
    ``exp(8 h t)``, with ``h`` the summed strength of the terms between parties, and hardly with the
    number of steps. Where the estimator has a qubit to spare, joint cuts make that ``exp(4 h t)``.

    Args:
        hamiltonian: A term may have any weight, and may touch one party or two.
        parties: The qubits of each party. ``None`` finds parties with weak couplings between
            them, as large as ``estimator.max_qubits`` allows.
        observable: One on all qubits, or a list with a factor for each party. The qubit ``k`` of
            a factor is the ``k``-th that its party lists.
        time: One time or many. Each gets its own steps, shots and ``max_shots``.
        estimator: Runs the fragments.
        initial_state: All zeros by default. A circuit on all qubits with no gate between parties,
            or a list with an entry for each party: ``None``, a circuit on the party, or a mixture
            ``[(probability, circuit), ...]``. Where mixtures combine in more than 16 ways, each
            shot draws its own components, which needs a device with ``if_else``.
        precision: The most that ``trotter_bound + bias_bound + std`` may be. A ``max_bias`` that
            is set on the estimator comes on top of it.
        order: 1, 2 or 4, for both formulas. By default the outer one has order 2, which needs the
            shots of order 1 and fewer steps, and the inner one whichever of 2 and 4 is shorter.
            Order 4 steps back in time as well, and pays for 2.3 times the coupling.
        steps: The outer steps, in place of those that the bound asks for. ``precision`` is then
            the standard error alone, and may be 0 where the estimator can be exact.
        inner_steps: With ``steps``, the steps inside the parties for each outer step.

    Returns:
        A frozen object with ``value``, ``std``, ``trotter_bound``, ``bias_bound``, ``steps``,
        ``inner_steps``, ``inner_order``, ``shots`` and ``num_cuts``, which are arrays for many
        times, and with ``order``, ``width``, ``parties`` and ``precision_reached``.

    Raises:
        ClusterError: For bad input or too strong a coupling, before any shot is spent.
    """
    _check_options(estimator, precision, order, steps, inner_steps)
    (terms, num_qubits), times = read_hamiltonian(hamiltonian), read_times(time)
    named = None if parties is None else read_parties(parties, num_qubits)
    operator = read_observable(observable, named, num_qubits)
    terms = reaching(terms, map(int, operator.indices[:]), num_qubits)
    chosen = named or find_parties(
        terms,
        entangled_qubits(initial_state, num_qubits),
        num_qubits,
        estimator.max_qubits,
        abs(times).max(),
    )
    estimator = _narrowed(estimator, chosen, named is not None)
    branches = read_state(initial_state, chosen, named is not None, num_qubits)
    split = Split.of(terms, chosen)

    # An error e in the evolution moves the value by at most 2 e |O|.
    scale = 2 * sum(abs(weight) for letters, _, weight in operator.to_sparse_list() if letters)
    # This share of the precision makes the product of shots and steps smallest.
    budget = precision / (2 * (order or 2) + 1) / (scale or 1)
    formulas = [
        choose_formula(split, t, budget, order, steps, inner_steps) for t in times.ravel().tolist()
    ]
    options = estimator.options
    has_windows = bool(precision) and options.light_cone and options.max_bias != 0
    for formula in formulas:
        check_formula(split, formula, has_windows and not options.confidence)
    bounds = [scale * min(formula.error, 1) for formula in formulas]
    targets = [precision if steps else (precision - bound) / _TOLERANCE for bound in bounds]
    shares_precision = not steps and options.max_bias is None and not options.confidence
    if shares_precision:
        options.max_bias = _BIAS_SHARE * (precision - max(bounds))

    circuits, is_biased = [], False
    for formula, target in zip(formulas, targets, strict=True):
        dynamics = evolution(split, formula)
        circuits.append([state.compose(dynamics, copy=False) for _, state in branches])
        is_biased |= check_plan(split, formula, estimator, circuits[-1][0], operator, target)
    if shares_precision:
        options.max_bias = bias = (options.max_bias or 0) * is_biased
        targets = [target - bias / _TOLERANCE for target in targets]
    # Standard errors add in quadrature, but errors that are guaranteed do not.
    slacks = [1 if options.confidence else math.sqrt(chance) for chance, _ in branches]
    pubs = [
        (circuit, operator, None, target / slack)
        for own, target in zip(circuits, targets, strict=True)
        for circuit, slack in zip(own, slacks, strict=True)
    ]
    with explaining_mixtures():
        results = list(estimator.run(pubs).result())
    return collect(
        results, [chance for chance, _ in branches], formulas, bounds, chosen, times.shape
    )


def _check_options(estimator: Any, precision: Any, order: Any, steps: Any, inner: Any) -> None:
    if not isinstance(estimator, ClusterEstimator):
        raise InputError(
            f"estimator must be a ClusterEstimator, not {type(estimator).__name__}. Use "
            "ClusterEstimator(backend), or ClusterEstimator() to simulate."
        )
    if order is not None and not (is_count(order, 0) and order in ORDERS):
        raise InputError(f"order must be 1, 2, 4 or None, not {order!r}.")
    for name, value in (("steps", steps), ("inner_steps", inner)):
        if value is not None and not is_count(value, 1):
            raise InputError(f"{name} must be a whole number above 0 or None, not {value!r}.")
    if inner and not steps:
        raise InputError("inner_steps counts the steps within an outer step. Set steps as well.")
    if not isinstance(precision, Real) or not 0 <= float(precision) < math.inf:
        raise InputError(f"precision must be a finite number above 0, not {precision!r}.")
    if not precision and not steps:
        raise InputError(
            "No number of steps meets precision=0. Ask for a precision above 0, or set steps to "
            "get the exact value of that product formula."
        )


def _narrowed(estimator: ClusterEstimator, parties: Parties, named: bool) -> ClusterEstimator:
    """A copy as wide as the largest party, apart from spare qubits for joint cuts.

    A wider one would run uncut parties side by side.
    """
    width, max_qubits = max(map(len, parties)), estimator.max_qubits
    if max_qubits is not None and width > max_qubits:
        cause = "The largest party has" if named else "initial_state entangles"
        remedy = "Choose smaller parties or parties=None" if named else "Start from a simpler state"
        raise InputError(
            f"{cause} {width} qubits, and the estimator is limited to {max_qubits}. {remedy}, or "
            f"use an estimator with max_qubits={width}. Nothing was submitted."
        )
    spare_qubits = min(_MOST_SPARE, (max_qubits or width + _MOST_SPARE) - width)
    return narrowed_copy(estimator, width, spare_qubits=spare_qubits, tolerance=_TOLERANCE)
