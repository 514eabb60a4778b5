"""The ``estimate`` command."""

import math
from argparse import Namespace

import numpy as np

import qiskit_cluster
from qiskit_cluster.cli.inputs import load_circuit, load_observables
from qiskit_cluster.cli.output import as_json, as_text
from qiskit_cluster.cli.readers.text import excerpt, normalize_text
from qiskit_cluster.cli.running import primitive_arguments, wait_for


def estimate(arguments: Namespace) -> str:
    """Estimate the expectation value of each observable, and return the text to print."""
    circuit = load_circuit(arguments)
    observables = load_observables(arguments, circuit)
    with primitive_arguments(arguments) as keywords:
        estimator = qiskit_cluster.ClusterEstimator(**keywords)
        job = estimator.run(
            [(circuit, observables)], precision=arguments.precision, dry_run=arguments.dry_run
        )
        result = wait_for(job)
    evs, stds = result.data.evs, result.data.stds
    if arguments.json:
        return as_json({"evs": evs, "stds": stds, **result.metadata})
    # The slice takes off the quotation marks that an excerpt has.
    labels = [f"<{excerpt(normalize_text(text))[1:-1]}>" for text in arguments.observable]
    values = map(_format_with_error, np.ravel(evs), np.ravel(stds))
    return as_text(zip(labels, values, strict=True), result.metadata)


def _format_with_error(value: float, std: float) -> str:
    """Format ``value +/- std``, rounded to the second significant digit of ``std``."""
    if not 0 < std < math.inf:
        # Rounding hides floating-point noise in an exact value, and adding 0.0 turns -0 into 0.
        return f"{round(value, 14) + 0.0:.10g} +/- {std:g}"
    decimals = min(max(1 - math.floor(math.log10(std)), 0), 14)
    return f"{value:z.{decimals}f} +/- {std:.{decimals}f}"
