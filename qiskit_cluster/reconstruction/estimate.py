"""From rounds of shots to values and their variances.

A value is linear in each fragment's tensor, and the fragments' noises are independent. Its variance
is therefore ``V1 + V2 + ...``, where ``Vk`` comes from the noise of k fragments multiplied
together. Two sums measure it:

* ``L``: weigh every shot by its fragment's environment, and add up the variances of the rows'
  means. True environments would give ``V1``. Estimated ones carry the other fragments' noise, and
  give ``V1 + Q``.
* ``Q``: the same sum, with that noise alone in place of the environments. It counts every pair of
  fragments from both sides.

So ``V1 = max(L - Q, 0)``, and ``V2`` is half of ``Q``. ``V2`` does not vanish when the estimated
environments happen to. Higher orders need no term of their own: the noise in the tensors at which
``Q`` is taken already counts them more than once.

The environments and the rows' variances are taken from *all* shots, the pilot's too, though the
value is not. An error bar from the value's own shots alone is narrow exactly when they are unlucky.
The noise in those environments is less than that in the value's tensors, by the ratio of ``Q'``,
which is ``Q`` with the rows' means taken over all shots, to ``Q``. So ``V2 = Q^2 / (2 Q')``.

Last, :func:`~.variance.unseen` gives an allowance ``A`` for outcomes that have not come up. It at
most doubles the part ``S = max(L - 2 Q, 0)`` of the first order that stands out from the noise. The
variance is ``max(V1 + min(S, A) + V2, floor)``. The floor is the square of the bias that such
outcomes could cause and yet stay out of all the shots: the allowance again, at the number of all
shots, for the widest step that one bit can cause, and with environments that such outcomes could
have given. Rows that never vary thus widen only a bar that would otherwise be narrower than that.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.arrays import FloatArray
from ..common.progress import ticking
from .contraction import Contraction, contract
from .environments import ROWS, Environment, by_version
from .rounds import Round, pool
from .variance import unseen


def assess(
    rounds: Sequence[Round],
    weights: Sequence[float] | FloatArray,
    rng: np.random.Generator,
    whole: Contraction | None = None,
) -> tuple[FloatArray, FloatArray]:
    """The values and their variances from rounds with the given weights, which add up to 1.

    Args:
        whole: The contraction of the pooled rounds, if it is at hand.
    """
    used = [(round_, weight) for round_, weight in zip(rounds, weights, strict=True) if weight]
    if not rounds[0].problem.model.sampled:
        return _assess(used, whole or Contraction(pool(rounds), rng))

    def alone(round_: Round) -> tuple[FloatArray, FloatArray]:
        contraction = whole if whole and whole.round is round_ else Contraction(round_, rng)
        return _assess([(round_, 1.0)], contraction)

    # Each round has its own draws, so it is the values that are averaged and not the tensors.
    parts = np.array([round_.whole_estimate or alone(round_) for round_, _ in used])
    shares = np.array([weight for _, weight in used])
    return shares @ parts[:, 0], shares**2 @ parts[:, 1]


def _assess(
    used: Sequence[tuple[Round, float]], contraction: Contraction
) -> tuple[FloatArray, FloatArray]:
    pooled = contraction.round
    weighted = [[weight * tensor for tensor in round_.tensors()] for round_, weight in used]
    values, scatter = contract(pooled, [sum(x[1:], x[0]) for x in zip(*weighted, strict=True)])
    squares = np.array([weight**2 for _, weight in used])
    calibration_noise = squares @ np.array([round_.calibration_noise for round_, _ in used])
    sums, (allowance, floor) = np.zeros((3, len(values))), np.zeros((2, len(values)))
    other = scatter / pooled.draws.total
    for environments in contraction.environments():
        for n, environment in ticking(environments.items()):
            each = [_fragment_parts(round_, pooled, n, environment) for round_, _ in used]
            parts, which = (np.array(each).T @ squares).T, environment.observables
            sums[:, which] += parts[:3]
            allowance[which] = np.maximum(allowance[which], parts[3])
            floor[which] = np.maximum(floor[which], parts[4] / squares.sum())
        other += pooled.calibration_variances(environments) @ calibration_noise
    linear, excess, pooled_excess = sums
    first = np.maximum(linear - excess, 0) + np.clip(linear - 2 * excess, 0, allowance)
    second = excess**2 / (2 * pooled_excess / squares.sum() + 1e-300)
    return values, other + np.maximum(first + second, floor)


def _fragment_parts(round_: Round, pooled: Round, n: int, environment: Environment) -> FloatArray:
    """L, Q, Q', A and the floor, for one fragment in one round. Axes (5, observable)."""
    sample, pooling = pooled.samples[n], round_.poolings[n]
    (squares, coin), shots = environment.spread(sample, pooling), environment.shots(sample)
    noise, pooled_noise = (
        pooled.unshared(n)[:, None] * environment.noise(own, pooling)
        for own in (round_.samples[n], sample)
    )
    observed = squares / np.maximum(shots - 1, 1)
    linear, _, excess = by_version((observed * noise).sum(ROWS))
    _, _, pooled_excess = by_version((observed * pooled_noise).sum(ROWS))
    widest = coin[:, :2] * pooled_noise * environment.coherence(sample, pooling)
    coin = coin[:, :1] * noise
    allowance = (unseen(coin, shots) * coin.sum(ROWS))[:, 0]
    floor = (unseen(widest, shots) * widest.sum(ROWS)).max(axis=1)
    return np.array([linear, excess, pooled_excess, allowance, floor])
