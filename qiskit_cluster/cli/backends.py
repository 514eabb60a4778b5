"""Find a backend by its name."""

import difflib
import re

from qiskit.providers import BackendV2
from qiskit.providers.exceptions import QiskitBackendNotFoundError

from qiskit_cluster.errors import InputError


def find_backend(name: str | None) -> BackendV2 | None:
    """Return the fake backend of this name, or else the device of the saved IBM Quantum account.

    Without a name the result is None, which the primitives take for the built-in simulator.
    """
    if name is None:
        return None
    from qiskit_ibm_runtime import fake_provider

    fakes: dict[str, type[BackendV2]] = {
        _canonical_name(attribute): fake
        for attribute, fake in vars(fake_provider).items()
        if isinstance(fake, type) and issubclass(fake, BackendV2)
    }
    key = _canonical_name(name)
    if key in fakes:
        return fakes[key]()
    fake_key = key if key.startswith("fake") else f"fake{key}"
    nearest = difflib.get_close_matches(fake_key, fakes, n=1, cutoff=0.7)
    hint = f" Did you mean {fakes[nearest[0]].backend_name}?" if nearest else ""
    if key.startswith("fake"):
        raise InputError(
            f"There is no fake backend {name!r}."
            + (hint or " They are listed in qiskit_ibm_runtime.fake_provider.")
        )
    return _account_device(name.strip().lower(), "" if key.startswith("ibm") else hint)


def _canonical_name(name: str) -> str:
    """Reduce the spellings of one name, such as FakeOurenseV2 and fake_ourense, to one."""
    without_separators = re.sub(r"[\s_-]", "", name.lower())
    return re.sub(r"(backend)?(v2)?$", "", without_separators)


def _account_device(name: str, hint: str) -> BackendV2:
    """Return a device of the saved account, or raise an error that ends with ``hint``."""
    from qiskit_ibm_runtime import QiskitRuntimeService

    try:
        service = QiskitRuntimeService()
    except Exception as error:  # The client lets its network libraries' errors through.
        cause = str(getattr(error, "message", error)).rstrip(". ")
        raise InputError(
            f"{name!r} is not a fake backend, and no IBM Quantum account could be opened to look "
            f"for it: {cause}. Save one with QiskitRuntimeService.save_account.{hint}"
        ) from None
    try:
        return service.backend(name)
    except QiskitBackendNotFoundError:
        names = ", ".join(sorted(backend.name for backend in service.backends()))
        raise InputError(
            f"Your IBM Quantum account has no device {name!r}. It has {names or 'none'}.{hint}"
        ) from None
