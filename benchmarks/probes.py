"""Our own measurements that need a fresh process or a time limit."""

import math
import re
import resource
import sys
import time
from pathlib import Path

from .circuits import chain, chain_energy, deep_blocks
from .runs import estimator
from .worker import Answer, timed

WIDTH = 10


def warm_up() -> None:
    for precision in (0, 0.5):
        estimator(3).run([(chain(6), chain_energy(6))], precision=precision).result()


def peak_megabytes() -> float:
    # On Linux, getrusage would include the peak of the process that started this one.
    status = Path("/proc/self/status")
    if status.exists() and (peak := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(peak[1]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def run_chain(size: int, sampled: bool) -> Answer:
    pub, start = (chain(size), chain_energy(size)), time.perf_counter()
    precision = math.sqrt(size) / 64 if sampled else 0
    (result,) = estimator(WIDTH, seed=0, max_shots=10**8).run([pub], precision=precision).result()
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "peak": peak_megabytes(), "shots": result.metadata["shots"]}


def plan_gates(family: str, num_gates: int) -> Answer:
    circuit = chain(num_gates // 8) if family == "chain" else deep_blocks(num_gates, WIDTH)
    plan, seconds = timed(lambda: estimator(WIDTH).plan(circuit))
    return {"seconds": seconds, "cuts": plan.num_wire_cuts + plan.num_gate_cuts}
