"""Refuse a coupling that is too strong for the time, in terms of the Hamiltonian."""

from __future__ import annotations

import math

from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparseObservable

from ..errors import InputError
from ..estimator import ClusterEstimator
from .circuits import log_gammas
from .formula import ProductFormula, SplitHamiltonian

_HOPELESS_LOG_GAMMA = math.log(1e6)
"""The log of a gamma on one party that neither sampling nor contraction can afford."""
_CHEAP_LOG_GAMMA = math.log(3)
"""The log of a total gamma, that of one cut CX, below which the planner is not asked."""
_MAX_QUICK_STEPS = 500
"""The total number of inner steps up to which a circuit is planned in seconds."""
_WORTH_TRYING = 10
"""The forecast of the shots is rough, so a run is tried up to this many times max_shots."""


def check_formula(split: SplitHamiltonian, formula: ProductFormula, allows_windows: bool) -> None:
    """Refuse a formula whose cuts are hopeless, before a long circuit is built and planned.

    Windows may avoid the cuts. So where they are allowed, a formula that is quick to plan is left
    to :func:`check_plan`.
    """
    is_quick = formula.steps * formula.inner_steps <= _MAX_QUICK_STEPS
    _, party_log_gamma = log_gammas(split, formula)
    if party_log_gamma > _HOPELESS_LOG_GAMMA and not (allows_windows and is_quick):
        raise _too_strong_error(split, formula, "")


def check_plan(
    split: SplitHamiltonian,
    formula: ProductFormula,
    estimator: ClusterEstimator,
    circuit: QuantumCircuit,
    observable: SparseObservable,
    precision: float,
) -> bool:
    """Plan a formula's circuit, and refuse it if its cuts would take too many shots.

    Nothing is planned for an exact run, or where the cuts are too cheap to cause a refusal.

    Returns:
        Whether a plan was made whose windows leave something out.

    Raises:
        InputError: If the coupling is too strong for the time, or the planner refuses the circuit
            for another reason.
    """
    log_gamma, _ = log_gammas(split, formula)
    if log_gamma < _CHEAP_LOG_GAMMA or not precision:
        return False
    try:
        plan = estimator.plan(circuit, observable, precision=precision)._plan
    except InputError as error:
        if "overhead" not in str(error):
            raise
        raise _too_strong_error(split, formula, "") from error
    gamma = plan.cut_circuit.sampled_gamma
    if gamma == 1:
        return plan.bias_bound > 0
    weights = [abs(weight) for letters, _, weight in observable.to_sparse_list() if letters]
    norm = math.hypot(*weights)
    shots = (gamma * norm / precision) ** 2
    max_shots = estimator.options.max_shots
    if shots > _WORTH_TRYING * max_shots:
        remedy = f" It would take about {shots:.0e} shots, and the option max_shots is "
        remedy += f"{max_shots:,}; raising that or asking for less precision also helps."
        raise _too_strong_error(split, formula, remedy.replace("e+0", "e").replace("e+", "e"))
    return plan.bias_bound > 0


def _too_strong_error(split: SplitHamiltonian, formula: ProductFormula, remedy: str) -> InputError:
    """Return the error for too strong a coupling, with ``remedy`` added to its advice."""
    exponent = 2 * log_gammas(split, formula)[0] / math.log(10)
    order_advice = ", use order=2" if formula.order == 4 else ""
    return InputError(
        f"The coupling between the parties, h = {split.coupling:.3g} in all, is too strong for the "
        f"time {formula.time:g}: its cuts multiply the shots by about 1e{exponent:.0f}. Shorten "
        f"the time{order_advice}, or choose larger parties with weaker couplings between them; h t "
        f"below 0.5 is workable, or 0.8 with a qubit to spare.{remedy} Nothing was submitted."
    )
