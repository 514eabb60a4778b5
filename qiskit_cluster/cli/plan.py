"""The ``plan`` command."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import qiskit_cluster
from qiskit_cluster.cli.inputs import load_circuit, load_observables
from qiskit_cluster.cli.output import as_json
from qiskit_cluster.cli.running import primitive_arguments
from qiskit_cluster.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plan(arguments: Namespace) -> str:
    """Find the cuts, and return the text that reports them and their cost."""
    if arguments.precision == 0:
        raise InputError("No number of shots gives --precision 0. Give a positive one to plan for.")
    circuit = load_circuit(arguments, require_values=False)
    observables = load_observables(arguments, circuit) if arguments.observable else None
    with primitive_arguments(arguments) as keywords:
        estimator = qiskit_cluster.ClusterEstimator(**keywords)
        cut_plan = estimator.plan(circuit, observables, precision=arguments.precision)
    if arguments.draw:
        _save_figure(cut_plan.draw(), arguments.draw)
    if arguments.json:
        return as_json(cut_plan.to_dict(precision=arguments.precision))
    return cut_plan.report(precision=arguments.precision)


def _save_figure(figure: "Figure", path: Path) -> None:
    """Save a picture in the format that the path's suffix names, or as PNG if it has none."""
    try:
        # Without a format, matplotlib would add a suffix to a name that has none.
        figure.savefig(path, format=path.suffix[1:].lower() or "png", bbox_inches="tight")
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write the picture {path}: {cause}.") from None
