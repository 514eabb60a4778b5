"""How near a plan's ``expected_shots`` comes to the shots that a run spends."""

from typing import NamedTuple

from .. import report
from ..cases import at_hand, load
from ..runs import estimator, run_once
from ..settings import Settings
from ..shots import CASES
from .ours import SEED

_FACTOR = 2


class Forecast(NamedTuple):
    """``expected`` is ``None`` without a rehearsal, and ``spent`` without a finished run."""

    name: str
    expected: float | None
    spent: float | None


def _of_case(settings: Settings, name: str) -> Forecast:
    problem, precision = load(settings.cases, name), CASES[name][0]
    plan = estimator(problem.max_qubits).plan(
        problem.circuit, problem.observable, precision=precision
    )
    _, _, shots, *_ = run_once(problem, precision, SEED)
    return Forecast(name, plan.to_dict()["expected_shots"], shots)


def _row(label: str, forecasts: list[Forecast]) -> list[object]:
    ratios = {name: expected / spent for name, expected, spent in forecasts if expected and spent}
    if not ratios:
        return [label, len(forecasts), 0, "", ""]
    factors = {name: max(ratio, 1 / ratio) for name, ratio in ratios.items()}
    near = sum(factor <= _FACTOR for factor in factors.values())
    worst = max(factors, key=factors.__getitem__)
    share = f"{near} ({near / len(ratios):.0%})"
    return [label, len(forecasts), len(ratios), share, f"{ratios[worst]:.2f} ({worst})"]


def table(settings: Settings, of_workloads: list[Forecast]) -> str:
    names = list(at_hand(settings.cases, CASES))[: settings.size(None, 2)]
    of_cases = [_of_case(settings, name) for name in names]
    rows = [_row("Workloads", of_workloads), _row("Reference cases", of_cases)]
    header = ["", "Problems", "Rehearsed and run", f"Within a factor of {_FACTOR}"]
    return report.table([*header, "Worst ratio of expected to spent"], rows)
