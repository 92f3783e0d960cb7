"""A collateral agreement as SA-CCR sees it."""

import math
from dataclasses import dataclass

import numpy as np

from qlext import checks
from qlext.arrays import Array, Numbers
from qlext.capital import supervisory as basel
from qlext.engines.xva.exposure import ReadNettingSet
from qlext.engines.xva.initial_margin import MarginModel, todays_margins
from qlext.engines.xva.model import Model
from qlext.errors import InputError
from qlext.instruments.netting_set import Collateral

_BUSINESS_DAYS_PER_DAY = 5 / 7


@dataclass(frozen=True)
class MarginTerms:
    """`margin_period` is in business days, or None if the counterparty posts no variation margin (CRE52.2)."""

    threshold: float = math.inf
    own_threshold: float = math.inf
    minimum_transfer: float = 0.0
    independent: float = 0.0  # NICA, CRE52.17
    balance: float | None = None
    margin_period: int | None = None

    @classmethod
    def of(cls, collateral: Collateral | None, trades: int, margin_period: int | None) -> "MarginTerms":
        """A `margin_period` that is given stands as it is."""
        if collateral is None:
            return cls()
        if margin_period is None:
            floor = basel.LARGE_SET_MARGIN_PERIOD if trades > basel.LARGE_SET_TRADES else basel.SHORTEST_MARGIN_PERIOD
            between_calls = max(business_days(collateral.call_interval_days), 1)
            margin_period = max(business_days(collateral.margin_period_days), floor) + between_calls - 1
        amount = collateral.independent_amount
        return cls(
            threshold=collateral.threshold,
            own_threshold=collateral.threshold if collateral.own_threshold is None else collateral.own_threshold,
            minimum_transfer=collateral.minimum_transfer,
            independent=max(amount, 0.0) if collateral.segregated else amount,
            balance=collateral.balance,
            margin_period=margin_period if collateral.threshold + collateral.minimum_transfer < math.inf else None,
        )

    @property
    def maturity_factor(self) -> float:
        """CRE52.52"""
        return basel.MARGINED_SCALE * math.sqrt((self.margin_period or 0) / basel.BUSINESS_DAYS_PER_YEAR)

    def due(self, value: Numbers) -> Array:
        """The variation margin that we should hold."""
        return np.maximum(value - self.threshold, 0.0) + np.minimum(value + self.own_threshold, 0.0)

    def held_today(self, value: float) -> float:
        return float(self.due(value)) if self.balance is None else self.balance

    def uncalled(self, initial_margin: Numbers = 0.0) -> Numbers:
        """The largest exposure that leads to no call, CRE52.18."""
        return self.threshold + self.minimum_transfer - self.independent - initial_margin


def business_days(calendar_days: int) -> int:
    return round(calendar_days * _BUSINESS_DAYS_PER_DAY)


def checked_margin_period(days: int | None) -> int | None:
    return None if days is None else checks.whole("margin_period", days, 1, basel.BUSINESS_DAYS_PER_YEAR)


def todays_initial_margin(read: ReadNettingSet, model: Model | None) -> float:
    """What we hold of the margin that moves with the market."""
    if read.collateral is None or (terms := read.collateral.initial_margin) is None:
        return 0.0
    horizon = terms.horizon_days or read.collateral.margin_period_days

    def modelled(trades: ReadNettingSet) -> float:
        if model is None:
            raise InputError("its initial margin needs a model; give a process in place of the market, or held_today")
        margin = MarginModel.of(trades.trades, terms.quantile, horizon, model)
        return float(todays_margins(margin, trades.positions, model)[0])

    held = modelled(read) if terms.held_today is None else terms.held_today
    if terms.held_today and read.actual is not None:  # a new trade moves it in proportion
        held *= modelled(read) / modelled(read.actual)
    return max(held - terms.threshold, 0.0)
