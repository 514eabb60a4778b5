"""Keep the user from buying noise unawares: warn of a weak signal, and refuse a hopeless one."""

from __future__ import annotations

from collections.abc import Sequence

from ..common.monitor import current_monitor
from ..errors import PlanError
from ..plan.plan import Plan
from ..problem.pubs import for_each_pub
from ..settings import Settings
from .call import Call

_WEAK_SIGNAL = 0.5
"""Below this signal, noise has taken more of a value than it has left."""


def check_signals(call: Call, plans: Sequence[Plan], signals: Sequence[float | None]) -> None:
    """Refuse an estimate whose signal is below ``min_signal``, and warn of any weak signal."""
    if call.method == "estimate":
        for_each_pub(_refuse_if_hopeless, plans, signals, [call.settings] * len(plans))
    for number, (plan, signal) in enumerate(zip(plans, signals, strict=True)):
        if signal is None or signal >= _WEAK_SIGNAL:
            continue
        if call.method == "estimate":
            effect = "Its values will be too close to 0, by an amount that stds does not include."
        else:
            effect = "That is for the parity of all its bits, so many strings will be wrong."
        current_monitor().warn_now(
            f"The device's noise should leave only {percent(signal)} of the signal of PUB "
            f"{number}. {effect} {_remedy(plan, call.settings)}"
        )


def _refuse_if_hopeless(plan: Plan, signal: float | None, settings: Settings) -> None:
    """Raise a ``PlanError`` if a plan's signal is known to be below the option ``min_signal``."""
    least = settings.options.min_signal
    if signal is not None and signal < least:
        raise PlanError(
            f"The device's noise should leave only {percent(signal)} of the signal, which is below "
            f"min_signal={least:g}. {_remedy(plan, settings)} To run it as it is, set the option "
            "min_signal=0. Nothing was submitted."
        )


def percent(signal: float) -> str:
    """Write a signal in per cent, to two digits."""
    return f"{100 * signal:.0f}%" if signal >= 0.1 else f"{100 * signal:.2g}%"


def _remedy(plan: Plan, settings: Settings) -> str:
    """Return a sentence on what may keep more of a plan's signal."""
    fragments, remedies = plan.cut_circuit.fragments, []
    if any(fragment.initial_layout for fragment in fragments):
        remedies.append("the circuit untranspiled and with no initial_layout")
    if plan.cut_circuit.width > 2:
        remedies.append(f"a max_qubits below {plan.cut_circuit.width}, for smaller circuits")
    if settings.options.reuse_qubits is not False:
        remedies.append("reuse_qubits=False, so that no qubit waits through resets")
    if not settings.options.cut_long_range:
        remedies.append("cut_long_range=True, in place of routing")
    remedies.append("a shallower circuit or a better device")
    return f"What may help: {'; '.join(remedies)}. plan() shows the signal of each choice."
