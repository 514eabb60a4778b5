"""Refuse a coupling that is too strong for the time, in the Hamiltonian's own words."""

from __future__ import annotations

import math

from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparseObservable

from ..errors import InputError
from ..estimator import ClusterEstimator
from .circuits import log_gammas
from .formula import Formula, Split

_HOPELESS = math.log(1e6)
"""The log of a gamma on one party that neither sampling nor contraction can afford."""
_CHEAP = math.log(3)
_SHORT = 500
"""Inner steps in all, up to which a circuit is planned in seconds."""
_WORTH_TRYING = 10
"""The forecast of the shots is rough, so a run is tried up to this many times max_shots."""


def check_formula(split: Split, formula: Formula, has_windows: bool) -> None:
    """A first look, before a long circuit is built and planned. Windows may avoid the cuts."""
    is_short = formula.steps * formula.inner_steps <= _SHORT
    if log_gammas(split, formula)[1] > _HOPELESS and not (has_windows and is_short):
        raise _too_strong(split, formula, "")


def check_plan(
    split: Split,
    formula: Formula,
    estimator: ClusterEstimator,
    circuit: QuantumCircuit,
    observable: SparseObservable,
    precision: float,
) -> bool:
    """Ask the planner, where the cuts are costly enough to be the cause of a refusal.

    Returns:
        Whether it took windows.
    """
    log_gamma = log_gammas(split, formula)[0]
    if log_gamma < _CHEAP or not precision:
        return False
    try:
        choice = estimator.plan(circuit, observable, precision=precision)._choice
    except InputError as error:
        if "overhead" not in str(error):
            raise
        raise _too_strong(split, formula, "") from error
    if (gamma := choice.cut_circuit.sampled_gamma) == 1:
        return choice.bias_bound > 0
    norm = math.hypot(*(abs(c) for letters, _, c in observable.to_sparse_list() if letters))
    shots, max_shots = (gamma * norm / precision) ** 2, estimator.options.max_shots
    if shots > _WORTH_TRYING * max_shots:
        remedy = f" It would take about {shots:.0e} shots, and the option max_shots is "
        remedy += f"{max_shots:,}; raising that or asking for less precision also helps."
        raise _too_strong(split, formula, remedy.replace("e+0", "e").replace("e+", "e"))
    return choice.bias_bound > 0


def _too_strong(split: Split, formula: Formula, remedy: str) -> InputError:
    exponent = 2 * log_gammas(split, formula)[0] / math.log(10)
    lower = ", use order=2" if formula.order == 4 else ""
    return InputError(
        f"The coupling between the parties, h = {split.coupling:.3g} in all, is too strong for the "
        f"time {formula.time:g}: its cuts multiply the shots by about 1e{exponent:.0f}. Shorten "
        f"the time{lower}, or choose larger parties with weaker couplings between them; h t below "
        f"0.5 is workable, or 0.8 with a qubit to spare.{remedy} Nothing was submitted."
    )
