"""The error of a CVA or DVA that few paths meet, or none, as far out of the money.

The spread of the replicates then says little, and nothing at all if no path has a loss. The error is instead that of
a Poisson count of exponential losses. Their number and size are found in two ways, and the larger error is taken: from
the losses that were met, and from the paths that came nearest to one.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.engines.xva.exposure import BlockExposure
from qlext.engines.xva.measures.base import Subject
from qlext.engines.xva.measures.quantiles import Tail, kept_of
from qlext.numerics.bridge import DAYS_PER_YEAR

_NEAREST = 16  # paths, to which an exponential tail is fitted
_FEWEST_EXPECTED = 1e-3  # paths with a loss, below which there is taken to be none
_TOUCHING = 1e-9  # of the exposure's size: how near zero a path must come to show that zero is a ceiling


class RareLosses:
    """`own_default` is the weight of each node's discounted negative exposure in the DVA."""

    def __init__(self, subject: Subject, own_default: Array) -> None:
        timeline, default, model = subject.plan.timeline, subject.plan.default, subject.model
        their_default = default.loss_given_default * timeline.weights(-np.diff(default.survival))
        self._weights = {"cva": their_default, "dva": own_default}
        self._has_dva = bool(own_default.any())
        self._is_alive = timeline.nodes.cutoff < timeline.maturity
        # Three dates will do for an error, and the curve is slow to ask.
        times = np.array([0, timeline.maturity // 2, timeline.maturity]) / DAYS_PER_YEAR
        self._discounts = np.exp(np.interp(timeline.times, times, model.curves[model.currencies[0]].log(times)))

    def own_tail(self, block: BlockExposure, nodes: IntArray, ascending: Array) -> Tail | None:
        """Of what the counterparty would lose at our default, or None if we cannot default.

        `ascending` is the exposure on `nodes` with its paths sorted, which saves sorting them again.
        """
        if not self._has_dva:
            return None
        margin, margining = block.plan.initial_margin, block.plan.margining
        if margin is not None:
            ascending = np.sort(block.uncovered[nodes] + block.margins.posted[margin.called[nodes]], axis=1)
        losses = -ascending[:, : kept_of(block.frame.paths, 0.0)]
        if margining is not None:
            losses -= margining.segregated[nodes, None]
        return Tail((losses,), block.frame.paths, 0.0)

    def widen(
        self,
        figures: dict[str, float],
        by_replicate: Mapping[str, Array],
        tails: Mapping[str, Sequence[Tail]],
        nodes: IntArray,
    ) -> None:
        """Raises the errors among `figures`. The CVA and the DVA each have their replicates' `tails` on `nodes`."""
        errors = dict.fromkeys(self._weights, 0.0)
        for name, weights in self._weights.items():
            met = int(np.count_nonzero(by_replicate[name]))
            if met < len(by_replicate[name]) / 2 and weights.any():
                from_losses = figures[name] * math.sqrt(2 * (met + 2)) / max(met, 1)
                errors[name] = max(from_losses, self._from_nearest(tails[name], nodes, weights, has_losses=met > 0))
        errors["bilateral_cva"] = math.hypot(*errors.values())
        for name, error in errors.items():
            figures[f"{name}_error"] = max(figures[f"{name}_error"], error)

    def _from_nearest(self, tails: Sequence[Tail], nodes: IntArray, weights: Array, has_losses: bool) -> float:
        """On each node, the highest paths give an exponential tail, which is carried on beyond zero."""
        highest = np.sort(np.hstack([tail.largest() for tail in tails]).astype(float), axis=1)
        threshold, nearest = highest[:, -_NEAREST - 1], highest[:, -_NEAREST:]
        # Paths that press against zero without crossing it are those of options that are all sold, or all bought.
        touches = self._is_alive[nodes] & (nearest[:, -1] >= -_TOUCHING * np.abs(threshold).max())
        if touches.any() and not has_losses:
            return 0.0
        mean_loss = np.maximum(nearest.mean(axis=1) - threshold, 1e-200)
        expected = _NEAREST * np.exp(np.minimum(threshold, 0.0) / mean_loss)
        has_tail = (expected > _FEWEST_EXPECTED) & (nearest[:, -1] > threshold)
        errors = has_tail * mean_loss * np.sqrt(2 * expected) / sum(tail.paths for tail in tails)
        order = np.argsort(nodes)
        return float((weights * self._discounts) @ np.interp(np.arange(len(weights)), nodes[order], errors[order]))
