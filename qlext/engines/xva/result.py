"""A netting set's exposure profile and valuation adjustments."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from qlext.arrays import Array
from qlext.engines.xva import exposure
from qlext.engines.xva.plan import Book, Loss, read_survival
from qlext.errors import InputError
from qlext.market.dates import date_index, today
from qlext.numerics.sampling import Sampling

_PROFILE_COLUMNS = ("epe", "ene", "discounted_epe", "discounted_ene", "discounted_value")


@dataclass(frozen=True, eq=False)
class CvaResult:
    """Amounts are in `currency`, the base currency. Each `_error` is a Monte Carlo standard error.

    `cva`, `dva`, `fca` and `fba` are sizes: the adjusted value is npv - cva + dva - fca + fba. `bilateral_cva` is
    CVA less DVA, each counting only defaults that come first. `profile` has a row for today and for each exposure
    date, after that date's flows; its `ene` columns are positive, and its `cva` is the part of the CVA that
    comes from defaults since the row before.
    """

    currency: str
    npv: float
    cva: float
    cva_error: float
    dva: float
    dva_error: float
    bilateral_cva: float
    bilateral_cva_error: float
    fca: float
    fca_error: float
    fba: float
    fba_error: float
    fva: float
    fva_error: float
    effective_epe: float
    effective_epe_error: float
    peak_pfe: float
    peak_pfe_error: float
    paths: int
    seed: int
    trade_npv: pd.Series = field(repr=False)
    profile: pd.DataFrame = field(repr=False)

    def figures(self) -> dict[str, float]:
        """The amounts and their errors, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, float)}


@dataclass(frozen=True, eq=False)
class Statistics:
    """Means by task: `profile` as [task, statistic, node], `losses` as [task, bucket],
    and `quantiles` as [task, level, date]. `pfe` is [level, date] over all paths."""

    profile: Array
    losses: Array
    quantiles: Array
    pfe: Array


def _own_survival(book: Book) -> Array:
    own = book.terms.own
    return np.ones(len(book.times)) if own is None else np.exp(read_survival("own", own, book.times)(book.times))


def summarise(
    book: Book, loss: Loss, statistics: Statistics, npv: Array, levels: Array, sampling: Sampling, currency: str
) -> CvaResult:
    if not all(np.isfinite(part).all() for part in vars(statistics).values()):
        raise InputError("the simulated exposure is not finite; check the process's volatilities and the notionals")
    figures, reported = {}, book.timeline.reported
    for name, by_task in _adjustments(book, loss, statistics).items():
        figures[name], figures[f"{name}_error"] = map(float, sampling.estimate(by_task))
    means, errors = sampling.estimate(statistics.profile[..., reported])
    columns = {"time": book.times[reported], "survival": loss.survival[reported]}
    columns["cva"] = np.diff(np.append(0.0, np.cumsum(statistics.losses.mean(axis=0)))[reported], prepend=0.0)
    for name, mean, error in zip(_PROFILE_COLUMNS, means, errors, strict=True):
        columns |= {name: mean, f"{name}_error": error}
    pfe, pfe_errors = np.maximum(statistics.pfe, 0.0), sampling.estimate(np.maximum(statistics.quantiles, 0.0))[1]
    for level, mean, error in zip(levels, pfe, pfe_errors, strict=True):
        columns |= {f"pfe_{100 * level:g}": mean, f"pfe_{100 * level:g}_error": error}
    peak = pfe[0].argmax()
    return CvaResult(
        currency=currency,
        npv=float(npv.sum()),
        **figures,
        peak_pfe=float(pfe[0, peak]),
        peak_pfe_error=float(pfe_errors[0, peak]),
        paths=sampling.total,
        seed=sampling.seed,
        trade_npv=pd.Series(npv, book.trade_index, name="npv"),
        profile=pd.DataFrame(columns, date_index(today(), book.timeline.nodes.day[reported])),
    )


def _adjustments(book: Book, loss: Loss, statistics: Statistics) -> dict[str, Array]:
    """Each figure for each task."""
    terms, timeline, times = book.terms, book.timeline, book.times
    epe, ene = (statistics.profile[:, row] for row in (exposure.DISCOUNTED_EPE, exposure.DISCOUNTED_ENE))
    ours, theirs = _own_survival(book), loss.survival
    own_loss = 1 - terms.own.recovery if terms.own else 0.0
    own_defaults, first_own_defaults = (
        own_loss * timeline.weights(-np.diff(ours) * alive) for alive in (1, _midpoints(theirs))
    )
    funded = timeline.weights(np.diff(times)) * ours * theirs
    borrowing = terms.funding.borrowing_spread if terms.funding else 0.0
    lending = (
        borrowing if terms.funding is None or terms.funding.lending_spread is None else terms.funding.lending_spread
    )
    fca, fba = borrowing * epe @ funded, lending * ene @ funded
    return {
        "cva": statistics.losses.sum(axis=1),
        "dva": ene @ own_defaults,
        "bilateral_cva": statistics.losses @ _midpoints(ours) - ene @ first_own_defaults,
        "fca": fca,
        "fba": fba,
        "fva": fca - fba,
        "effective_epe": _effective_epe(statistics.profile[:, exposure.EPE], times),
    }


def _midpoints(values: Array) -> Array:
    return (values[:-1] + values[1:]) / 2


def _effective_epe(epe: Array, times: Array) -> Array:
    """Basel's: the running maximum of EPE, averaged over the first year or the life of the trades."""
    mean = epe.mean(axis=0)
    peaks = np.maximum.accumulate(np.where(mean >= np.maximum.accumulate(mean), np.arange(len(mean)), 0))
    life = times[min(np.flatnonzero(mean).max(initial=0) + 1, len(times) - 1)]
    spans = np.diff(np.minimum(times, min(life, 1.0)), prepend=0.0)
    return epe[:, peaks] @ spans / spans.sum() if spans.any() else epe[:, 0]
