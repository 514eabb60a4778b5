"""Bonds: the 4x4 matrix between the two ports of a cut, and its form as a sum to draw from.

A cut is described by an angle: ``t`` for the gate exp(-i t ZZ / 2), and ``None`` for a wire.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..common.arrays import BoolArray, FloatArray, IntArray

WIRE_GAMMA = 4.0


def gamma(angle: float | None) -> float:
    """The worst-case factor by which a cut widens the error bar."""
    return WIRE_GAMMA if angle is None else 1 + 2 * abs(math.sin(angle))


def bond(angle: float | None) -> FloatArray:
    """The bond over the indices (I, X, Y, Z) of a wire or (D, E, C, M) of a gate."""
    if angle is None:
        return np.eye(4)
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[1, cos, 0, 0], [cos, 1, 0, 0], [0, 0, 0, sin], [0, 0, sin, 0]])


def bond_masks(is_wire: bool) -> BoolArray:
    """The entries of a bond that can matter to a term, with axes (reach, index, index).

    A term's *reach* at a cut says what its operator, evolved back to there, may contain. For a
    wire, bits 0, 1 and 2 stand for an X, a Y and a Z component. For a gate, bits 0 and 1 stand for
    a part that is not diagonal on the first and on the second qubit. Reach 0 is outside the light
    cone. The other entries multiply numbers that are exactly zero, so they add only noise.
    """
    bits = np.arange(8 if is_wire else 4)[:, None] >> np.arange(3) & 1
    if is_wire:
        return np.insert(bits, 0, 1, axis=1)[:, :, None] * np.eye(4) != 0
    first, second = (np.where([False, True, True, False], bits[:, [side]], 1) for side in (0, 1))
    return first[:, :, None] * second[:, None, :] * bond(1.0) != 0


def event_weights(angle: float | None) -> FloatArray:
    """How much each event of a port can weigh in the value. They add up to about gamma."""
    if angle is None:
        return np.full(6, WIRE_GAMMA / 6)
    cos, sin = math.cos(angle), abs(math.sin(angle))
    return np.maximum([1 + cos, 1 - cos, sin, sin, sin, sin], sin + 1e-9) / 2


@dataclass(frozen=True)
class Expansion:
    """A cut as a weighted sum of products of settings. Each array has one entry a product.

    Attributes:
        weights: Signed weights, whose sizes add up to gamma.
        settings: Axes (product, side).
        signed: Whether the outcome of a measuring port multiplies the shot by +1 or -1.
    """

    weights: FloatArray
    settings: IntArray
    signed: BoolArray


def expansion(angle: float | None) -> Expansion:
    """The eight products of the paper's Lemma 1 for a wire, or six for a gate."""
    if angle is None:
        settings = [(4, 4), (4, 5), (0, 0), (0, 1), (2, 2), (2, 3), (4, 4), (4, 5)]
        weights = np.array([1, 1, 1, -1, 1, -1, 1, -1]) / 2
    else:
        settings = [(0, 0), (1, 1), (4, 2), (4, 3), (2, 4), (3, 4)]
        cos, sin = math.cos(angle), math.sin(angle)
        weights = np.array([1 + cos, 1 - cos, sin, -sin, sin, -sin]) / 2
    return Expansion(weights, np.array(settings), np.arange(len(weights)) >= 2)
