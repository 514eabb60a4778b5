"""Run requests as jobs on devices, buying only the shots that no earlier job holds."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..backends.backend import Device
from ..backends.tariff import Prices
from ..batch import Request
from ..common.arrays import BoolArray, IntArray, Tally
from ..common.cache import digest
from ..common.shot_levels import ShotLevels
from ..compilation.packing import Rows, pack
from ..compilation.placement import DeviceCaches, Placement
from ..compilation.signal import Sent, as_sent
from ..errors import InputError
from ..plan.fragment import Fragment
from .bill import Bill
from .call import Call
from .dispatch import MAX_TRIES, Dispatch
from .route import Outcomes, Route
from .storage import format_1
from .storage.jobs import Purchase, stored_purchases

_REPEATED = (
    "The sampler gave the same shots twice, so its random stream repeats and the values and their "
    "errors cannot be trusted. Remove its seed, and set the option seed instead."
)


class DeviceRoute(Route):
    """Runs as jobs, with each fragment on one of the devices."""

    is_paid = True

    def __init__(
        self, call: Call, devices: Sequence[Device], max_qubits: int, caches: DeviceCaches
    ) -> None:
        super().__init__(call)
        self._devices, self._handles = devices, caches.handles
        self._placement = Placement(call, devices, max_qubits, caches)
        self._bill = Bill(call, devices, caches.handles)
        self._round = 0
        self.levels = ShotLevels.common([device.levels for device in devices])

    def prepare(self, fragments: Sequence[Fragment], loads: Sequence[float]) -> None:
        self._placement.place(fragments, loads)
        used = {number for number, _ in self._placement.first.values()}
        self.round_cost = sum(self._devices[number].job_in_shots for number in used)

    def noise_factors(self, fragment: Fragment) -> Sequence[float]:
        return self._placement.first[fragment][1].noise_factors

    def sent(self, fragment: Fragment) -> Sent | None:
        """A prepared fragment as it will be sent, unless it is not or its device is unknown."""
        if fragment not in self._placement.first:
            return None
        number, template = self._placement.first[fragment]
        return (target := self._devices[number].target) and as_sent(fragment, template, target)

    def calibrator(
        self, fragments: Sequence[Fragment]
    ) -> tuple[list[Fragment], list[tuple[int, IntArray]]]:
        return self._placement.calibrator(fragments)

    def prices(self) -> Prices | None:
        """Of the fragments that are prepared, if every device that they are on has a tariff."""
        placed, seconds = self._placement.first, {}
        for fragment, (number, template) in placed.items():
            if (tariff := self._devices[number].tariff) is None:
                return None
            seconds[fragment] = float(np.mean([own.seconds(tariff) for own in template.by_factor]))
        return Prices(seconds, len({number for number, _ in placed.values()}), self.round_cost)

    def execute(self, requests: Sequence[Request]) -> list[Outcomes]:
        call, prefix = self._call, f"call/{self._call.key}/job/{self._round}/"
        self._round += 1
        # What a row's shots are depends on its settings and basis alone, and not on their number.
        names = [digest(r.name, np.int64(r.settings), np.int64(r.bases))[:16] for r in requests]
        own = stored_purchases(call.journal, prefix)
        earlier = self._format_1(requests, names) if call.is_format_1 else []
        dispatch, tries = Dispatch(call, self._devices, self._handles), 0
        for purchase in (*earlier, *own):
            if not dispatch.stops and not set(purchase.names).isdisjoint(names):
                dispatch.resume(purchase)
        while True:
            missing = _missing(requests, names, [*earlier, *own])
            for number in sorted({self._placement.now[r.fragment][0] for r, _ in missing.values()}):
                self._buy(dispatch, number, missing, own, prefix)
            dispatch.wait()
            tries += bool(missing)
            if not _missing(requests, names, [*earlier, *own]) and not dispatch.stops:
                return self._outcomes(requests, names, [*earlier, *own])
            if dispatch.stops or tries == MAX_TRIES:
                raise dispatch.error()

    def finish(self) -> None:
        self._bill.settle()

    def _format_1(self, requests: Sequence[Request], names: Sequence[str]) -> list[Purchase]:
        placed = {i: (r, *self._placement.first[r.fragment]) for i, r in enumerate(requests)}
        found: list[Purchase] = []
        for number, device in enumerate(self._devices):
            if own := {i: (r, template) for i, (r, d, template) in placed.items() if d == number}:
                found += format_1.earlier_purchases(self._call, device, number, own, names)
        return found

    def _buy(
        self,
        dispatch: Dispatch,
        number: int,
        missing: Mapping[str, tuple[Request, IntArray]],
        purchases: list[Purchase],
        prefix: str,
    ) -> None:
        """Submit one device's missing shots, and add the purchases to those of the round."""
        call, device, placement = self._call, self._devices[number], self._placement
        if dispatch.stops:
            return
        try:
            if placement.avoid_faults(number):
                call.note(f"Qubits of {device.name} have gone bad, so later shots ran on others.")
        except InputError as error:
            dispatch.stops.append((f"Qubits of {device.name} have gone bad", error))
            return
        names = [name for name, (r, _) in missing.items() if placement.now[r.fragment][0] == number]
        placed = [(r, placement.now[r.fragment][1]) for r, _ in map(missing.__getitem__, names)]
        # The same shots get the same seeds in every attempt, and further ones get others.
        held = digest(prefix.split("/")[-2], names, *(np.int64(missing[n][1]) for n in names))
        key = (int(held, 16),)
        rng = np.random.default_rng(np.random.SeedSequence(call.seeds.entropy, spawn_key=key))
        contents = pack(
            Rows.of(dict(enumerate(placed))).in_order_for_aer(),
            device.levels,
            device.size,
            device.limits.most,
            rows_in_a_job=device.rows_in_a_job,
            one_pub_a_job=device.one_pub_a_job,
            rng=rng,
        )
        values = [template.values(request) for request, template in placed]
        for content in contents:
            if dispatch.stops:
                return
            pubs = [
                (pub.template.form(pub.unmeasured), np.array([values[n][i] for n, i in pub.owners]))
                for pub in content.pubs
            ]
            record = f"{prefix}{len(purchases)}"
            purchases.append(Purchase.of(record, number, content, names, device.tariff))
            dispatch.buy(purchases[-1], pubs, int(rng.integers(2**48)))

    def _outcomes(
        self, requests: Sequence[Request], names: Sequence[str], purchases: Sequence[Purchase]
    ) -> list[Outcomes]:
        by_name = dict(zip(names, requests, strict=True))
        read: defaultdict[str, list[tuple[IntArray, BoolArray]]] = defaultdict(list)
        shares: defaultdict[str, Counter[Purchase]] = defaultdict(Counter)
        for purchase in purchases:
            if any(map(_repeats_itself, purchase.outcomes or ())):
                self._call.note(_REPEATED, is_urgent=True)
            for name, pub, positions in purchase.parts():
                shares[name][purchase] += len(positions) * purchase.shots
                if purchase.outcomes and name in by_name:
                    read[name].append(_shots(purchase, pub, positions))
        charges = {purchase: self._bill.charge(purchase) for purchase in purchases}
        sizes = {purchase: purchase.executions for purchase in purchases}
        return [
            Outcomes(
                _tally(by_name[name], read[name]),
                [purchase.job_id for purchase in shares[name] if purchase.outcomes],
                [(own, n / sizes[p]) for p, n in shares[name].items() if (own := charges[p])],
            )
            for name in names
        ]


def _missing(
    requests: Sequence[Request], names: Sequence[str], purchases: Sequence[Purchase]
) -> dict[str, tuple[Request, IntArray]]:
    """By name, the requests that lack shots: each with just those, and with the shots it has."""
    held = {name: np.zeros_like(r.shots) for name, r in zip(names, requests, strict=True)}
    for purchase in purchases:
        for name, pub, positions in () if purchase.has_failed else purchase.parts():
            if name in held:
                np.add.at(held[name], purchase.owners[pub][positions, 1], purchase.shots)
    return {
        name: (replace(request, shots=np.maximum(request.shots - own, 0)), own)
        for request, (name, own) in zip(requests, held.items(), strict=True)
        if (request.shots > own).any()
    }


def _shots(purchase: Purchase, pub: int, positions: IntArray) -> tuple[IntArray, BoolArray]:
    """The row of each shot, and its bits in a tally's columns."""
    assert purchase.outcomes is not None
    packed = purchase.outcomes[pub][positions]
    bits = np.unpackbits(packed.reshape(-1, packed.shape[2])[:, ::-1], axis=1, bitorder="little")
    rows = np.repeat(purchase.owners[pub][positions, 1], packed.shape[1])
    return rows, bits[:, purchase.clbits[pub]].astype(bool)


def _tally(request: Request, parts: Sequence[tuple[IntArray, BoolArray]]) -> Tally:
    rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return request.tally(rows, columns, np.ones(len(rows), dtype=np.int64))


def _repeats_itself(packed: np.ndarray) -> bool:
    """Whether two rows have the same shots, though those vary too much for that to be chance."""
    lively = (packed[:, 1:] != packed[:, :-1]).any(axis=2).sum(axis=1) >= 48
    return len({row.tobytes() for row in packed[lively]}) < lively.sum()
