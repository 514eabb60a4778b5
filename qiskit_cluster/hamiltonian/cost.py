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
_WORTH_TRYING = 10
"""The forecast of the shots is rough, so a run is tried up to this many times max_shots."""


def check_formula(split: Split, formula: Formula) -> None:
    """A first look, before a long circuit is built and planned."""
    if log_gammas(split, formula)[1] > _HOPELESS:
        raise _too_strong(split, formula, "")


def check_plan(
    split: Split,
    formula: Formula,
    estimator: ClusterEstimator,
    circuit: QuantumCircuit,
    observable: SparseObservable,
    precision: float,
) -> None:
    """Ask the planner, where the cuts are costly enough to be the cause of a refusal."""
    log_gamma = log_gammas(split, formula)[0]
    if log_gamma < _CHEAP or not precision:
        return
    try:
        plan = estimator.plan(circuit, observable).to_dict()
    except InputError as error:
        if "overhead" not in str(error):
            raise
        raise _too_strong(split, formula, "") from error
    if not plan["num_sampled_cuts"]:
        return
    gamma = math.exp(log_gamma * plan["num_sampled_cuts"] / plan["num_gate_cuts"])
    norm = math.hypot(*(abs(c) for letters, _, c in observable.to_sparse_list() if letters))
    shots, max_shots = (gamma * norm / precision) ** 2, estimator.options.max_shots
    if shots > _WORTH_TRYING * max_shots:
        remedy = f" It would take about {shots:.0e} shots, and the option max_shots is "
        remedy += f"{max_shots:,}; raising that or asking for less precision also helps."
        raise _too_strong(split, formula, remedy.replace("e+0", "e").replace("e+", "e"))


def _too_strong(split: Split, formula: Formula, remedy: str) -> InputError:
    exponent = 2 * log_gammas(split, formula)[0] / math.log(10)
    lower = ", use order=2" if formula.order == 4 else ""
    return InputError(
        f"The coupling between the parties, h = {split.coupling:.3g} in all, is too strong for the "
        f"time {formula.time:g}: its cuts multiply the shots by about 1e{exponent:.0f}. Shorten "
        f"the time{lower}, or choose larger parties with weaker couplings between them; h t below "
        f"0.5 is workable.{remedy} Nothing was submitted."
    )
