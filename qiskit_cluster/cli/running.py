"""Set a primitive up as the command line asks, and wait for its job."""

import asyncio
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import Any

from qiskit.primitives import BasePrimitiveJob, PubResult

from qiskit_cluster.cli.backends import find_backend
from qiskit_cluster.errors import ClusterError, InputError

_OPTIONS = (
    "seed",
    "max_shots",
    "max_total_shots",
    "max_bias",
    "checkpoint",
    "lost_jobs",
    "resilience_level",
    "cut_long_range",
    "initial_layout",
    "shots_per_circuit",
)
_REUSE = {"auto": "auto", "yes": True, "no": False}
_CONNECT_SECONDS = 10.0


@contextmanager
def primitive_arguments(arguments: Namespace) -> Iterator[dict[str, Any]]:
    """Give the keyword arguments for a primitive, and keep its Dask client open meanwhile."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    options = {name: given[name] for name in _OPTIONS if name in given}
    options["reuse_qubits"] = _REUSE[arguments.reuse_qubits]
    backend = find_backend(arguments.backend)
    with ExitStack() as stack:
        if "dask" in given:
            options["executor"] = stack.enter_context(_dask_executor(arguments.dask))
        yield {"mode": backend, "max_qubits": arguments.max_qubits, "options": options}


def wait_for(job: BasePrimitiveJob) -> PubResult:
    """Give the result of a job's one PUB. Ctrl-C cancels the job."""
    try:
        return job.result()[0]
    except KeyboardInterrupt:
        job.cancel()
        raise


@contextmanager
def _dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client, Security
        from distributed.comm import connect
    except ImportError:
        raise ClusterError(
            '--dask needs the dask extra. In a clone of qiskit-cluster, run: pip install ".[dask]"'
        ) from None

    async def probe() -> None:
        # A client that failed to start can hang, and then print a traceback, when it is collected.
        security = Security().get_connection_args("client")
        await (await connect(address, timeout=_CONNECT_SECONDS, **security)).close()

    try:
        asyncio.run(probe())
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Dask has no one type for a bad address or a failed handshake.
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}. "
            "Give the address that it printed at its start, such as tcp://127.0.0.1:8786."
        ) from None
    try:
        yield client.get_executor()
    finally:
        client.close()
