"""Lay a bundle of parts out as a fragment, with its own numbering, strings and bases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.arrays import IntArray, distinct_rows
from ...common.letters import BASIS_BITS, Z
from ...common.progress import ticking
from ...plan.cut_circuit import Cut
from ...plan.fragment import Fragment, Tail
from ...program.ops import CutEnd, Gate, Measure, Op, PortOp, Read
from ..narrowing.reuse import assign_qubits
from .parts import Part


def lay_out(
    bundle: Sequence[Part],
    cuts: Sequence[Cut],
    num_wires: int,
    num_terms: int,
) -> tuple[Fragment, IntArray]:
    """The fragment, and the string that each term leaves on it.

    Args:
        cuts: All the plan's.
        num_wires: The program's, after which the sites of its classical bits are numbered.
    """
    port_number = {end: i for i, end in enumerate(bundle[0].ends)}
    own_cuts = [cuts[end.cut] for end in port_number]
    sampled = [cut for cut in own_cuts if cut.sampled]
    ops: list[Op] = []
    sites: list[int] = []
    bit_sites: dict[int, int] = {}
    tails, num_bits = {}, 0
    for part in bundle:
        site_number = {site: len(sites) + i for i, site in enumerate(part.letters)}
        sites += part.letters
        own, bits = _renumber_bits(part.ops, num_bits)
        num_bits += len(bits)
        for bit, number in bits.items():
            if num_wires + bit in site_number:
                bit_sites[number] = site_number[num_wires + bit]
        for op in own:
            if isinstance(op, CutEnd):
                op = PortOp(op.wires, port_number[op.end])
            ops.append(Read(op.wires, site_number[op.site]) if isinstance(op, Read) else op)
        for end, tail in part.tails.items():
            gates = tuple(op.replace(wires=(0,), sources=()) for op in tail if isinstance(op, Gate))
            site = site_number[tail[-1].site] if isinstance(tail[-1], Read) else None
            tails[port_number[end]] = Tail(gates, site)
    given = {wire: home for part in bundle for wire, home in part.homes.items()}
    wires = dict.fromkeys(wire for op in ops for wire in op.wires) if given else ()
    homes = tuple(given.get(wire, -1) for wire in wires)
    ops, width = assign_qubits(ops, reuse=bundle[0].reused)
    acting = [pairs for part in bundle for pairs in part.letters.values()]
    strings, labels = _strings(sampled, acting, num_terms)
    needed = len(strings) > 1 or any(cut.reach.any() for cut in own_cuts)
    bases = _choose_bases(strings[:, len(sampled) :])[: None if needed else 0]
    own_ports = tuple(cuts[cut].ports[side] for cut, side in port_number)
    fragment = Fragment(
        tuple(ops), width, own_ports, len(sampled), tuple(sites), bit_sites, tails, strings, bases
    )
    return replace(fragment, reused=bundle[0].reused, homes=homes), labels


def _strings(
    sampled: list[Cut], acting: list[list[tuple[int, int]]], num_terms: int
) -> tuple[IntArray, IntArray]:
    """The distinct strings, the identity first, and the string of each term."""
    table = np.zeros((num_terms + 1, len(sampled) + len(acting)), dtype=np.uint8)
    for column, cut in enumerate(sampled):
        table[1:, column] = Z * (cut.reach != 0)
    for column, pairs in enumerate(acting, start=len(sampled)):
        for term, letter in pairs:
            table[term + 1, column] = letter
    first, inverse = distinct_rows(table)
    return table[first], inverse[1:].astype(np.min_scalar_type(len(first)))


def _choose_bases(strings: IntArray) -> IntArray:
    """Few bases that between them measure every string, found first fit, heaviest string first."""
    wanted = strings & BASIS_BITS
    bases = np.zeros_like(wanted)
    count = 1
    for string in ticking(wanted[np.argsort(-np.count_nonzero(wanted, axis=1), kind="stable")]):
        support = np.flatnonzero(string)
        held = bases[:count, support]
        fits = ((held == 0) | (held == string[support])).all(axis=1)
        if fits.any():
            chosen = int(np.argmax(fits * (1 + np.count_nonzero(held, axis=1))))
        else:
            chosen, count = count, count + 1
        bases[chosen, support] = string[support]
    # A free site takes its commonest basis, which may let other strings share these shots too.
    votes = np.array([(wanted == basis).sum(axis=0) for basis in range(Z, 4)])
    return np.where(bases[:count] == 0, Z + votes.argmax(axis=0), bases[:count]).astype(np.uint8)


def _renumber_bits(ops: Sequence[Op], first: int) -> tuple[list[Op], dict[int, int]]:
    """Count the classical bits of some operations from ``first``; also returns the new numbers."""
    number: dict[int, int] = {}
    renumbered = []
    for op in ops:
        if op.condition:
            op = op.replace(condition=tuple((number[bit], value) for bit, value in op.condition))
        if isinstance(op, Measure):
            op = op.replace(bit=number.setdefault(op.bit, first + len(number)))
        renumbered.append(op)
    return renumbered, number
