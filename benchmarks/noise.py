"""What readout mitigation and zero-noise extrapolation leave of the error on a fake device."""

from qiskit_aer.primitives import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_cluster import ClusterEstimator

from . import report
from .circuits import chain
from .noisy_sampler import NoisySampler
from .report import number
from .settings import Settings


def measure(settings: Settings) -> str:
    reference = EstimatorV2(options={"backend_options": {"method": "matrix_product_state"}})
    options = {"seed": 0, "reuse_qubits": False, "progress": False, "max_shots": 10**8}
    device, rows = FakeManilaV2(), []
    for size in (10, 20, 40):
        pub = (chain(size, layers=1, spread=0.25), "Z" * size)
        exact = float(reference.run([pub]).result()[0].data.evs)
        rows.append([size, f"{exact:.3f}"])
        for level in (0, 1, 2):
            given = options | {"resilience_level": level}
            estimator = ClusterEstimator(device, sampler=NoisySampler(device, level), options=given)
            job = estimator.run([pub], precision=settings.size(0.004, 0.05))
            data, metadata = (result := job.result()[0]).data, result.metadata
            rows[-1] += [f"{data.evs - exact:+.3f} ± {data.stds:.3f}", number(metadata["shots"])]
    levels = [name for level in (0, 1, 2) for name in (f"Level {level}", "Shots")]
    return report.table(["Qubits", "Noiseless", *levels], rows)
