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
from .circuits import evolution_circuit
from .cost import check_formula, check_plan
from .formula import SplitHamiltonian, choose_formula
from .operators import read_hamiltonian, read_observable, read_times
from .parties import Parties, connected_terms, find_parties, read_parties
from .result import Correlation, combine_results
from .states import explaining_mixtures, qubits_of_gates, read_state
from .suzuki import ORDERS

Observable: TypeAlias = str | Pauli | SparsePauliOp | SparseObservable
PartyState: TypeAlias = QuantumCircuit | Sequence[tuple[float, QuantumCircuit]] | None

_TOLERANCE = 1.05
"""The factor by which a standard error may end above its target.

The targets are divided by it, and they identify a call in a checkpoint.
"""
_MAX_SPARE_QUBITS = 2
"""The most spare qubits beside a party, which allow joint cuts to that many neighbours."""
_BIAS_SHARE = 0.2
"""The share that windows may take of the precision which the product formula leaves.

That makes their bias a quarter of what remains for the standard error.
"""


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

    A party is a set of qubits that runs on the device together. The evolution is a nested product
    formula: an outer one for the terms between parties, whose gates are cut, and an inner one
    within each party. The shots grow as ``exp(8 h t)``, with ``h`` the summed strength of the terms
    between parties, and hardly with the number of steps. Where the estimator has a qubit to spare,
    joint cuts make that ``exp(4 h t)``.

    Args:
        hamiltonian: The operator ``H``. A term may act on any number of qubits, in one party or
            two.
        parties: The qubits of each party. ``None`` finds parties with weak couplings between
            them, as large as ``estimator.max_qubits`` allows.
        observable: The operator ``O`` on all qubits, or a list with a factor for each party. The
            qubit ``k`` of a factor is the ``k``-th that its party lists.
        time: One time ``t``, or an array of them. Each gets its own steps, shots and ``max_shots``.
        estimator: The estimator that runs the fragments.
        initial_state: The state ``rho``, which is all zeros by default. It is a circuit on all
            qubits with no gate between parties, or a list with an entry for each party: ``None``, a
            circuit on the party, or a mixture ``[(probability, circuit), ...]``. Where mixtures
            combine in more than 16 ways, each shot draws its own components, which needs a device
            with ``if_else``.
        precision: The most that ``trotter_bound + bias_bound + std`` may be. A ``max_bias`` that
            is set on the estimator comes on top of it.
        order: The order of both formulas: 1, 2 or 4. By default the outer one has order 2, which
            needs the shots of order 1 and fewer steps, and the inner one has whichever of 2 and 4
            is shorter. Order 4 steps back in time as well, and pays for 2.3 times the coupling.
        steps: The number of outer steps, in place of those that the error bound asks for.
            ``precision`` is then the standard error alone, and may be 0 where the estimator can be
            exact.
        inner_steps: The number of steps inside the parties for each outer step. It needs ``steps``.

    Returns:
        A frozen :class:`~.Correlation` with ``value``, ``std``, ``trotter_bound``, ``bias_bound``,
        ``steps``, ``inner_steps``, ``inner_order``, ``shots`` and ``num_cuts``, which are arrays
        for many times, and with ``order``, ``width``, ``parties`` and ``precision_reached``.

    Raises:
        ClusterError: If an argument cannot be used, a party is too wide for the estimator, or the
            coupling is too strong or the formula too long for the time. No shot has been spent.

    Example:
        Evolve two weakly coupled spins, each in a party of its own, and compute the value of a
        formula with two steps exactly.

        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_cluster import ClusterEstimator
        >>> from qiskit_cluster.hamiltonian import correlation
        >>> hamiltonian = SparsePauliOp(["IX", "XI", "ZZ"], [1.0, 1.0, 0.1])
        >>> estimator = ClusterEstimator()
        >>> result = correlation(
        ...     hamiltonian, [[0], [1]], "IZ", 0.5, estimator=estimator, precision=0, steps=2
        ... )
        >>> round(result.value, 2), result.num_cuts
        (0.54, 2)
    """
    _check_options(estimator, precision, order, steps, inner_steps)
    terms, num_qubits = read_hamiltonian(hamiltonian)
    times = read_times(time)
    named_parties = None if parties is None else read_parties(parties, num_qubits)
    is_named = named_parties is not None
    operator = read_observable(observable, named_parties, num_qubits)
    terms = connected_terms(terms, map(int, operator.indices[:]), num_qubits)
    parties = named_parties or find_parties(
        terms,
        qubits_of_gates(initial_state, num_qubits),
        num_qubits,
        estimator.max_qubits,
        abs(times).max(),
    )
    estimator = _narrowed(estimator, parties, is_named)
    branches = read_state(initial_state, parties, is_named, num_qubits)
    probabilities = [probability for probability, _ in branches]
    split = SplitHamiltonian.from_terms(terms, parties)

    # An error e in the evolution moves the value by at most 2 e |O|.
    scale = 2 * sum(abs(weight) for letters, _, weight in operator.to_sparse_list() if letters)
    # This share of the precision makes the product of shots and steps smallest.
    budget = precision / (2 * (order or 2) + 1) / (scale or 1)
    formulas = [
        choose_formula(split, t, budget, order, steps, inner_steps) for t in times.ravel().tolist()
    ]
    options = estimator.options
    allows_windows = bool(precision) and options.light_cone and options.max_bias != 0
    for formula in formulas:
        check_formula(split, formula, allows_windows and not options.confidence)
    trotter_bounds = [scale * min(formula.error, 1) for formula in formulas]
    targets = [precision if steps else (precision - bound) / _TOLERANCE for bound in trotter_bounds]
    bias_shares_precision = not steps and options.max_bias is None and not options.confidence
    if bias_shares_precision:
        options.max_bias = _BIAS_SHARE * (precision - max(trotter_bounds))

    circuits_by_time = []
    takes_windows = False
    for formula, target in zip(formulas, targets, strict=True):
        dynamics = evolution_circuit(split, formula)
        circuits = [state.compose(dynamics, copy=False) for _, state in branches]
        circuits_by_time.append(circuits)
        takes_windows |= check_plan(split, formula, estimator, circuits[0], operator, target)
    if bias_shares_precision:
        # Without windows, their share of the precision goes back to the standard error.
        max_bias = (options.max_bias or 0) * takes_windows
        options.max_bias = max_bias
        targets = [target - max_bias / _TOLERANCE for target in targets]
    # Standard errors add in quadrature, but errors that are guaranteed do not.
    divisors = [1 if options.confidence else math.sqrt(weight) for weight in probabilities]
    pubs = [
        (circuit, operator, None, target / divisor)
        for circuits, target in zip(circuits_by_time, targets, strict=True)
        for circuit, divisor in zip(circuits, divisors, strict=True)
    ]
    with explaining_mixtures():
        results = list(estimator.run(pubs).result())
    return combine_results(results, probabilities, formulas, trotter_bounds, parties, times.shape)


def _check_options(
    estimator: Any, precision: Any, order: Any, steps: Any, inner_steps: Any
) -> None:
    """Raise an ``InputError`` if one of these arguments of ``correlation`` cannot be used."""
    if not isinstance(estimator, ClusterEstimator):
        raise InputError(
            f"estimator must be a ClusterEstimator, not {type(estimator).__name__}. Use "
            "ClusterEstimator(backend), or ClusterEstimator() to simulate."
        )
    if order is not None and not (is_count(order, 0) and order in ORDERS):
        raise InputError(f"order must be 1, 2, 4 or None, not {order!r}.")
    for name, value in (("steps", steps), ("inner_steps", inner_steps)):
        if value is not None and not is_count(value, 1):
            raise InputError(f"{name} must be a whole number above 0 or None, not {value!r}.")
    if inner_steps and not steps:
        raise InputError("inner_steps counts the steps within an outer step. Set steps as well.")
    if not isinstance(precision, Real) or not 0 <= float(precision) < math.inf:
        raise InputError(f"precision must be a finite number above 0, not {precision!r}.")
    if not precision and not steps:
        raise InputError(
            "No number of steps meets precision=0. Ask for a precision above 0, or set steps to "
            "get the exact value of that product formula."
        )


def _narrowed(estimator: ClusterEstimator, parties: Parties, named: bool) -> ClusterEstimator:
    """Return a copy of an estimator that is as wide as the largest party.

    Any further qubits are kept as spares for joint cuts. A wider estimator would run uncut parties
    side by side.

    Args:
        estimator: The user's estimator, which is left as it is.
        parties: The qubits of each party.
        named: Whether the user named the parties, which decides the advice in an error.
    """
    width, max_qubits = max(map(len, parties)), estimator.max_qubits
    if max_qubits is not None and width > max_qubits:
        cause = "The largest party has" if named else "initial_state entangles"
        remedy = "Choose smaller parties or parties=None" if named else "Start from a simpler state"
        raise InputError(
            f"{cause} {width} qubits, and the estimator is limited to {max_qubits}. {remedy}, or "
            f"use an estimator with max_qubits={width}. Nothing was submitted."
        )
    spare_qubits = min(_MAX_SPARE_QUBITS, (max_qubits or width + _MAX_SPARE_QUBITS) - width)
    return narrowed_copy(estimator, width, spare_qubits=spare_qubits, tolerance=_TOLERANCE)
