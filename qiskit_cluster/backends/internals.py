"""Every use of a private part of Qiskit's samplers, Aer and Runtime, and the checks of them.

Each is here because the library has no public way to do the same. A new release may change any of
them, so :func:`check_sampler` and :func:`check_service` try them before the first job is sent.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Mapping
from importlib.metadata import version
from typing import Any

from qiskit.primitives import BackendSamplerV2, StatevectorSampler

from ..errors import ClusterError

_TESTED = {"qiskit": "2.6", "qiskit-aer": "0.18", "qiskit-ibm-runtime": "0.52"}
"""The latest release of each package with which the tests have passed."""


def is_instance(value: object, module: str, name: str) -> bool:
    """Do what ``isinstance`` does, without importing the class's module if nobody else has."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_aer_sampler(sampler: object) -> bool:
    """Return whether an object is Aer's ``SamplerV2``, without importing Aer."""
    return is_instance(sampler, "qiskit_aer.primitives", "SamplerV2")


def is_runtime_sampler(sampler: object) -> bool:
    """Return whether an object is Runtime's ``Sampler``, without importing Runtime."""
    return is_instance(sampler, "qiskit_ibm_runtime", "Sampler")


def attributes_for(sampler: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the instance attributes behind some of a sampler's public settings.

    The ``seed``, ``options``, ``backend`` and ``mode`` of a sampler are properties with no setter,
    which read an attribute of the same name with a leading underscore.

    Returns:
        The values of ``settings``, each under the name of the attribute that stores it.
    """
    return {
        f"_{name}" if isinstance(getattr(type(sampler), name, None), property) else name: value
        for name, value in settings.items()
    }


def aer_simulator(sampler: Any) -> Any:
    """Return the simulator in Aer's sampler, which alone knows its noise model and its target."""
    return _read_private("qiskit-aer", "the simulator of its sampler", lambda: sampler._backend)


def check_sampler(sampler: Any) -> None:
    """Check that a copy of a sampler can be given the settings that a job needs.

    Raises:
        ClusterError: If the installed release of the sampler's package stores them elsewhere.
    """
    if is_aer_sampler(sampler):
        package, names = "qiskit-aer", ["seed", "options"]
    elif is_runtime_sampler(sampler):
        package, names = "qiskit-ibm-runtime", ["mode"]
    elif isinstance(sampler, BackendSamplerV2):
        package, names = "qiskit", ["backend"]
    elif isinstance(sampler, StatevectorSampler):
        package, names = "qiskit", ["seed"]
    else:
        return
    for name in names:
        clone = copy.copy(sampler)
        probe = object()
        vars(clone).update(attributes_for(sampler, {name: probe}))
        if getattr(clone, name, None) is not probe:
            raise _changed_error(package, f"the {name} of its sampler")


def instance_of(backend: Any) -> str:
    """Return the instance of IBM's service through which a backend is reached."""
    return backend._instance


def is_open_here(session: Any) -> bool:
    """Return whether this process has neither closed nor cancelled a Session or Batch."""
    return session._active


def session_state(session: Any) -> dict[str, Any]:
    """Ask the service about a session. The public ``details()`` leaves out why it has ended."""
    return _session_query(session)(session.session_id) or {}


def _session_query(session: Any) -> Callable[[str], Any]:
    """Return the client's function that fetches the details of a session, given its id."""
    return session.service._get_api_client(session._instance).session_details


def decode(reply: str) -> Any:
    """Decode a job's stored reply. The client can only decode one that it fetches itself."""
    data: Any = reply
    for decoder in _decoders():
        if decoder.is_applicable(data):
            data = decoder.decode(data)
    return data


def _decoders() -> list[Any]:
    """Return the decoders that Runtime's client applies to a job's reply, in their order."""
    from qiskit_ibm_runtime.decoders.defaults import DEFAULT_DECODERS

    return DEFAULT_DECODERS["executor"]


def check_service(backend: Any | None, session: Any | None, has_private_jobs: bool) -> None:
    """Check the parts of Runtime's client that are needed only after a job has been paid for.

    Args:
        backend: The backend, if it is on IBM's service.
        session: The Session or Batch that the jobs go into, if any.
        has_private_jobs: Whether replies will be stored before they are decoded.

    Raises:
        ClusterError: If the installed release of the client lacks one of those parts.
    """
    package = "qiskit-ibm-runtime"
    if backend is not None:
        _read_private(package, "the instance of a backend", lambda: instance_of(backend))
    if backend is not None and has_private_jobs:
        _read_private(
            package, "the decoders of results", lambda: [decoder.decode for decoder in _decoders()]
        )
    if session is not None:
        _read_private(package, "the state of a session", lambda: is_open_here(session))
    if session is not None and session.session_id:
        _read_private(package, "the details of a session", lambda: _session_query(session))


def _read_private(package: str, part: str, read: Callable[[], Any]) -> Any:
    """Return what ``read`` gets from a private part of a package, or raise if that part is gone."""
    try:
        return read()
    except (AttributeError, ImportError, KeyError, TypeError) as error:
        raise _changed_error(package, part) from error


def _changed_error(package: str, part: str) -> ClusterError:
    """Return the error for a private part of a package that its installed release has changed."""
    return ClusterError(
        f"qiskit-cluster cannot reach {part} in {package} {version(package)}. Upgrade "
        f'qiskit-cluster, or run pip install "{package}=={_TESTED[package]}.*". Nothing was '
        "submitted."
    )
