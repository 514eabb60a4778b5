"""Name a primitive's calls, so that each finds its own records, plans and random numbers.

A call's *content* is a digest of its plans and of what is wanted from them. It seeds the call, and
names it in memory and in format 1 of a checkpoint. Format 2 names it by what the user gave instead,
and holds its plans. Either name also counts how many like it have succeeded before: so a loop that
is run again finds its records, and a repeated call gets fresh shots.
"""

from __future__ import annotations

import contextlib
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from ...calls.setup import Setup
from ...common.arrays import FloatArray
from ...common.cache import Cache, digest
from ...errors import PlanError
from ...plan.plan import Plan
from ..call import Call
from .journal import Checkpoint, Journal, pack_arrays, unpack_arrays
from .plans import dump_choice, load_choice
from .signature import Given, difference

T = TypeVar("T")
Planned = list[tuple[Plan, FloatArray]]
"""For each PUB, its plan and its angles with axes (row, slot)."""


@dataclass(frozen=True)
class Work(Generic[T]):
    """A call's steps up to its first shot.

    Attributes:
        given: Says what the user gave.
        plan: By quote if its argument is true, and otherwise as format 1's release did.
        prepare: Makes what is run from the plans.
        content: Of that.
    """

    given: Callable[[], Given]
    plan: Callable[[bool], Planned]
    prepare: Callable[[Planned], T]
    content: Callable[[T], str]


class History:
    def __init__(self) -> None:
        self._unfinished: Cache[Journal] = Cache(64)
        self._checkpoints: Cache[Checkpoint] = Cache(4)
        self._latest: Cache[threading.Event] = Cache(1)
        self._turns: Cache[_Turns] = Cache(32_768)
        self._choices: Cache[Plan] = Cache(64)

    def queue(self, call: Call) -> None:
        """Have a call take its name after those that were made before it."""
        call.previous = self._latest.get("call")
        self._latest.put("call", call.named)

    @contextlib.contextmanager
    def open(self, setup: Setup, work: Work[T]) -> Iterator[T]:
        """Plan a call or recall its plans, and give it its name, its journal and its seeds."""
        call = setup.call
        with contextlib.ExitStack() as stack:
            if setup.options.checkpoint is None or call.dry_run:
                prepared = work.prepare(work.plan(True))
                content = work.content(prepared)
                name = _name(setup, content, ["dry run"] * call.dry_run)
                call.wait_for_turn()
                turn = stack.enter_context(self._turn(name))
                call.key = digest(name, turn)
                call.journal = self._unfinished.fetch(call.key, Journal)
                fresh = json.dumps(_entropy(setup, turn)).encode()
                entropy = json.loads(call.journal.settle(f"call/{call.key}/seed", lambda: fresh))
            else:
                prepared, content, entropy = self._stored(setup, work, stack)
            call.named.set()
            call.seeds = np.random.SeedSequence([*entropy, int(content, 16)])
            yield prepared
            call.check()
        self._unfinished.discard(call.key)

    @contextlib.contextmanager
    def _turn(self, name: str) -> Iterator[int]:
        turns = self._turns.fetch(name, _Turns)
        turn = turns.take()
        try:
            yield turn
        except BaseException:
            turns.free.append(turn)
            raise

    def _stored(
        self, setup: Setup, work: Work[T], stack: contextlib.ExitStack
    ) -> tuple[T, str, list[int]]:
        """What is run, its content and its entropy: from the checkpoint, or else put there."""
        call, given = setup.call, work.given()
        path = Path(setup.options.checkpoint or "").expanduser().absolute()
        call.wait_for_turn()
        call.journal = file = self._checkpoints.fetch(path, lambda: Checkpoint(path)).verified()
        name = digest(json.dumps(given))
        call.key = key = digest(name, stack.enter_context(self._turn(name)))
        stack.enter_context(file.locked(key, call.wait_for_other))
        noise = [model for device in setup.devices for model in device.noise()]
        if (record := file.read(f"given/{key}")) is not None:
            data = json.loads(record)
            prepared = work.prepare(self._load(file, key, data["plans"]))
            stack.enter_context(self._turn(_name(setup, data["content"], noise)))
            stack.enter_context(file.claiming(f"given/{key}"))
            return prepared, data["content"], data["entropy"]
        for prepared in _format_1_candidates(work) if file.holds_format_1 else ():
            name = _name(setup, content := work.content(prepared), noise)
            earlier = digest(name, self._turns.fetch(name, _Turns).next)
            if (record := file.read(f"call/{earlier}/seed")) is not None:
                call.key, call.is_format_1 = earlier, True
                stack.enter_context(self._turn(name))
                stack.enter_context(file.claiming(f"call/{earlier}/seed"))
                return prepared, content, json.loads(record)
        content = work.content(prepared := work.prepare(planned := work.plan(True)))
        if setup.devices:
            _warn_of_others(call, file, given)
        entropy = _entropy(setup, stack.enter_context(self._turn(_name(setup, content, noise))))
        records = _plan_records(key, planned)
        data = {"given": given, "content": content, "entropy": entropy, "plans": records[1]}
        file.write_all(records[0] | {f"given/{key}": json.dumps(data).encode()})
        stack.enter_context(file.claiming(f"given/{key}"))
        return prepared, content, entropy

    def _load(self, file: Checkpoint, key: str, names: Sequence[str]) -> Planned:
        def choice(name: str) -> Plan:
            return self._choices.fetch(name, lambda: load_choice(unpack_arrays(file[name])))

        angles = unpack_arrays(file[f"call/{key}/angles"])
        return list(zip(map(choice, names), angles, strict=True))


def _plan_records(key: str, planned: Planned) -> tuple[dict[str, bytes], list[str]]:
    """The records of a call's plans and angles, and the key of each PUB's plan."""
    dumps = [dump_choice(choice) for choice, _ in planned]
    names = [f"plan/{digest(*arrays)}" for arrays in dumps]
    records = {name: pack_arrays(arrays) for name, arrays in zip(names, dumps, strict=True)}
    return records | {f"call/{key}/angles": pack_arrays([own for _, own in planned])}, names


def _format_1_candidates(work: Work[T]) -> Iterator[T]:
    for by_quote in (False, True):
        try:
            planned = work.plan(by_quote)
        except PlanError:
            continue
        yield work.prepare(planned)


def _warn_of_others(call: Call, file: Checkpoint, given: Given) -> None:
    """Warn if the file has calls that this object has not made, or made in vain."""
    if not (others := file.unclaimed()):
        return
    known = [json.loads(file[key])["given"] for key in others if key.startswith("given/")]
    reason = "Its calls are of format 1, which does not record what they were given."
    call.warn(
        f"The checkpoint {file.path} does not hold this call, so its shots are bought anew. "
        f"{difference(given, known) if known else reason} If you meant to resume, cancel this run "
        "and make the call as it was."
    )


def _name(setup: Setup, content: str, more: Sequence[str]) -> str:
    identities = [device.identity for device in setup.devices]
    return digest(content, setup.options.seed, identities, *more)


def _entropy(setup: Setup, turn: int) -> list[int]:
    seeds = (setup.options.seed, *(device.seed for device in setup.devices))
    given = [int(seed) for seed in seeds if seed is not None]
    return [*given, turn] if given else [int(np.random.SeedSequence().entropy)]  # type: ignore[arg-type]


class _Turns:
    """Numbers the calls that are alike. The number of a call that failed is given out again."""

    def __init__(self) -> None:
        self.free: list[int] = []
        self._count = 0

    @property
    def next(self) -> int:
        return self.free[0] if self.free else self._count

    def take(self) -> int:
        if self.free:
            return self.free.pop(0)
        self._count += 1
        return self._count - 1
