"""Adjustments that rest on a few paths, as they do over decades with volatile rates.

The discounted exposure is then nearly lognormal with a large variance. Much of its mean lies on paths more extreme
than any that were drawn, and the spread of the replicates cannot show that. So that share is estimated and added to the
error, from how unevenly the exposure is spread over the paths that have any.
"""

import math
import warnings

import numpy as np
from scipy.special import ndtr, ndtri

from qlext.arrays import Array
from qlext.engines.xva.exposure import BlockExposure
from qlext.engines.xva.measures.base import ONLY, Subject
from qlext.errors import QlextWarning
from qlext.numerics.bridge import DAYS_PER_YEAR

_LOG_VARIANCE = 1.0  # of a deflated exchange rate, below which the replicates' spread is error enough
_UNDERSTATEMENT = 0.3  # chosen for the coverage that benchmarks/error_coverage.py measures
_UNSEEN_SHARE = 0.01  # of an adjustment, above which there is a warning
_SIDES = {"cva": 1.0, "dva": -1.0}


class HeavyTails:
    """Looks at the reported nodes alone."""

    def __init__(self, subject: Subject) -> None:
        timeline = subject.plan.timeline
        self._nodes, self._days = timeline.reported, timeline.nodes.day[timeline.reported]
        self._weights = np.add.reduceat(timeline.weights(-np.diff(subject.plan.default.survival)), self._nodes)
        self._place = "" if subject.name is ONLY else f"netting set {subject.name!r}: "
        self._last_day = int(timeline.points.day[-1])
        self._can_change_measure = hasattr(subject.model.process, "forward_horizon")

    @classmethod
    def of(cls, subject: Subject) -> "HeavyTails | None":
        """None where the process leaves no such doubt."""
        variance = subject.model.largest_log_variance(subject.plan.portfolio.currencies, subject.plan.timeline.maturity)
        return cls(subject) if variance > _LOG_VARIANCE else None

    def sums(self, block: BlockExposure) -> Array:
        """[side, power, node]: the sums of the discounted exposure to the powers 0, 1 and 2, where there is any."""
        discounted = block.exposure[self._nodes] * block.frame.deflator[block.frame.slots[self._days]]
        sides = [np.maximum(sign * discounted, 0.0) for sign in _SIDES.values()]
        return np.array([[(side > 0).sum(axis=1), side.sum(axis=1), np.square(side).sum(axis=1)] for side in sides])

    def widen(self, figures: dict[str, float], sums: Array, paths: int) -> None:
        """Adds to the errors among `figures`, given the `sums` over all paths."""
        shares = {name: self._unseen_share(*side) for name, side in zip(_SIDES, sums, strict=True)}
        unseen = {name: figures[name] * share for name, share in shares.items()}
        unseen |= {"fca": figures["fca"] * shares["cva"], "fba": figures["fba"] * shares["dva"]}
        unseen |= {
            "bilateral_cva": math.hypot(unseen["cva"], unseen["dva"]),
            "fva": math.hypot(unseen["fca"], unseen["fba"]),
        }
        for name, amount in unseen.items():
            figures[f"{name}_error"] = math.hypot(figures[f"{name}_error"], amount)
        for name, share in shares.items():
            if share > _UNSEEN_SHARE and figures[name]:
                warnings.warn(self._message(name, share, paths), QlextWarning, stacklevel=2)

    def _unseen_share(self, count: Array, total: Array, squares: Array) -> float:
        """A lognormal whose logarithm has deviation s has the share N(s - z) of its mean beyond z deviations."""
        has_some = total > 0
        count, total, squares, weights = (each[has_some] for each in (count, total, squares, self._weights))
        variance = np.log(np.maximum(count * squares / total**2, 1.0))
        # A sample cannot show a variance above log(count), and understates one that comes near it.
        deviation = np.sqrt(variance) * (1 + _UNDERSTATEMENT * variance / np.log(count + 1))
        unseen = ndtr(deviation - ndtri(count / (count + 1)))
        return float(np.average(unseen / (1 - unseen), weights=weights * total)) if (weights * total).any() else 0.0

    def _message(self, name: str, share: float, paths: int) -> str:
        horizon = math.ceil(self._last_day / DAYS_PER_YEAR)
        other_measure = f", or try the process both with and without forward_horizon={horizon}"
        return (
            f"{self._place}the {name.upper()} rests on a few paths of the {paths:,}, and may be too low by {share:.0%} "
            "or more; its error has been widened by that much. "
            f"Use more paths{other_measure if self._can_change_measure else ''}"
        )
