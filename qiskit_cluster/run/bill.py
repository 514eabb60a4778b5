"""What a call's jobs cost: by the service's word where it gives one, or else by the formula."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..backends import service
from ..backends.backend import Device
from ..common.cache import Cache
from .call import Call
from .route import Charge
from .storage.jobs import Purchase

_PAUSES = (0, 1, 2)
"""Seconds before each question. The service works out a job's usage a little after it ends."""


class Bill:
    """Args: ``handles`` as :class:`~.dispatch.Dispatch` keeps them."""

    def __init__(self, call: Call, devices: Sequence[Device], handles: Cache[Any]) -> None:
        self._call, self._devices, self._handles = call, devices, handles
        self._charges: dict[Purchase, Charge] = {}

    def charge(self, purchase: Purchase) -> Charge | None:
        """What a purchase that has ended cost, as far as is known yet."""
        if purchase.forecast is None or not purchase.job_id:
            return None
        if purchase.usage is not None:
            return Charge(purchase.usage, False, purchase.resource_units)
        # Until the service says otherwise, failed jobs and duplicates count in full.
        seconds = (1 + len(purchase.duplicates)) * purchase.forecast
        return self._charges.setdefault(purchase, Charge(seconds, True, purchase.resource_units))

    def settle(self) -> None:
        """Ask for the usage of every job. That waits for the end, when most are worked out."""
        asking = [
            purchase
            for purchase in self._charges
            if self._devices[purchase.device].service and purchase.resource_units is None
        ]
        # A Session would bill the wait.
        for pause in _PAUSES[: 1 if any(device.session for device in self._devices) else None]:
            if asking:
                self._call.pause(pause)
                asking = [purchase for purchase in asking if self._is_pending(purchase)]
        for purchase in self._charges:
            self._handles.discard(purchase.tag)
        self._charges = {}

    def _is_pending(self, purchase: Purchase) -> bool:
        """Take a purchase's usage if the service has it, and say whether it will have it later."""
        usages = [self._usage(purchase, name) for name in (purchase.job_id, *purchase.duplicates)]
        if any(usage.is_pending for usage in usages):
            return True
        charge, records = self._charges[purchase], {}
        seconds = _total([0.0 if usage.is_free else usage.seconds for usage in usages])
        if seconds is not None:
            charge.seconds, charge.is_estimate = seconds, False
            records["usage"] = seconds
        charge.resource_units = _total([usage.resource_units for usage in usages])
        if charge.resource_units is not None:
            records["resource_units"] = charge.resource_units
        # The seconds are written last, since a purchase that has them is not asked about again.
        for name, figure in reversed(records.items()):
            self._call.journal.write(f"{purchase.record}/{name}", repr(figure).encode())
        return False

    def _usage(self, purchase: Purchase, job_id: str) -> service.JobUsage:
        is_kept = job_id == purchase.job_id
        job = self._handles.get(purchase.tag if is_kept else (purchase.tag, job_id))
        try:
            return service.usage(job or self._devices[purchase.device].find(job_id))
        except Exception:
            return service.JobUsage()


def _total(figures: Sequence[float | None]) -> float | None:
    """Return the sum of some figures, or ``None`` if any is unknown."""
    known = [figure for figure in figures if figure is not None]
    return sum(known) if len(known) == len(figures) else None
