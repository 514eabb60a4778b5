"""What a call's jobs cost: by the service's word where it gives one, or else by the formula."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import Any

from ...common.cache import Cache
from ..call import Call
from ..route import Charge
from . import service
from .devices import Device
from .ledger import Purchase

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
            return Charge(purchase.usage, is_estimate=False)
        # Without the service's word, a job that failed is taken to be free and a duplicate is not.
        runs = (not purchase.has_failed) + len(purchase.duplicates)
        return self._charges.setdefault(purchase, Charge(runs * purchase.forecast, True))

    def settle(self) -> None:
        """Ask for the usage of every job. That waits for the end, when most are worked out."""
        asking = [own for own in self._charges if self._devices[own.device].service]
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
        remote, total = self._devices[purchase.device].service, 0.0
        assert remote is not None
        for name in (purchase.job_id, *purchase.duplicates):
            seconds = None
            with contextlib.suppress(Exception):
                job = self._handles.get(
                    purchase.tag if name == purchase.job_id else (purchase.tag, name)
                )
                seconds = service.usage(job or remote.job(name))
            if seconds is None or math.isnan(seconds):
                return seconds is not None
            total += seconds
        self._call.journal.write(f"{purchase.record}/usage", repr(total).encode())
        self._charges[purchase].seconds, self._charges[purchase].is_estimate = total, False
        return False
