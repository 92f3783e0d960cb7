"""The CVA of one FX forward in closed form."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from qlext.arrays import Array
from qlext.display import ShownAsTable
from qlext.engines.xva import portfolio
from qlext.engines.xva.default import read_survival
from qlext.errors import InputError
from qlext.instruments.netting_set import NettingSet
from qlext.instruments.positions import Payments
from qlext.instruments.reading.reader import TradeReader
from qlext.market.credit import Credit
from qlext.market.dates import date_index, today
from qlext.numerics.black import black_price
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.piecewise import decay_integral
from qlext.processes.gaussian_dynamics import GaussianDynamics
from qlext.processes.hull_white_fx import HullWhiteFxProcess
from qlext.processes.protocol import STATE

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, eq=False)
class AnalyticCvaResult(ShownAsTable):
    """As `CvaResult`, without sampling error. `profile` is daily, and its last row is before settlement."""

    currency: str
    npv: float
    cva: float
    dva: float
    profile: pd.DataFrame = field(repr=False)


class AnalyticCvaEngine:
    """A default-weighted strip of FX options, in continuous time, with default independent of the market.

    The netting set holds one exchange of two currencies on one date, without collateral, funding or wrong-way risk.
    """

    def __init__(self, process: HullWhiteFxProcess) -> None:
        if not isinstance(process, HullWhiteFxProcess):
            raise InputError(f"process is {process!r}; give a HullWhiteFxProcess")
        self.process = process

    def calculate(self, netting_set: NettingSet) -> AnalyticCvaResult:
        for name in ("collateral", "funding", "wrong_way"):
            if getattr(netting_set, name, None) is not None:
                raise InputError(f"the closed form does not cover {name}; use CvaEngine")
        market, dynamics = self.process.market, self.process.dynamics()
        trades = TradeReader(market).read_all(netting_set)
        payments, others = portfolio.split_payments(position for trade in trades.values() for position in trade)
        payments = payments.netted()
        if others or len(payments) > 2 or len(set(payments.pay)) > 1 or (payments.begin < payments.end).any():
            raise InputError("the closed form covers one FX forward; use CvaEngine for this netting set")
        values = payments.discounted(dynamics.curves, [market.spot(currency) for currency in market.currencies])
        received, paid = values[values > 0].sum(), -values[values < 0].sum()
        times = np.arange(payments.pay.max(initial=0) + 1) / DAYS_PER_YEAR
        # Gauss points in the root of time within each day, in which exposure is smooth from the start.
        roots = np.sqrt(times)[:, None]
        nodes = (roots[:-1] + np.diff(roots, axis=0) * (1 + _NODES) / 2) ** 2
        weights = np.diff(roots, axis=0) * _WEIGHTS * np.sqrt(nodes)
        deviations = _deviations(dynamics, payments, np.append(times, nodes))
        epe, ene = (black_price(received, paid, deviations, sign) for sign in (1, -1))

        def adjustment(name: str, credit: Credit | None, exposure: Array) -> float:
            if credit is None:
                return 0.0
            log_survival = read_survival(name, credit, times)(times)[:, None]
            hazard = -np.diff(log_survival, axis=0) * DAYS_PER_YEAR
            density = weights * np.exp(-hazard * (nodes - times[:-1, None]))
            defaults = hazard * np.exp(log_survival[:-1]) * decay_integral(hazard, 1 / DAYS_PER_YEAR)
            in_day = density / density.sum(axis=1, keepdims=True) * exposure[len(times) :].reshape(nodes.shape)
            return (1 - credit.recovery) * float((defaults * in_day).sum())

        columns = {"time": times, "discounted_epe": epe[: len(times)], "discounted_ene": ene[: len(times)]}
        profile = pd.DataFrame(columns, date_index(today(), np.arange(len(times))))
        cva, dva = adjustment("counterparty's", netting_set.counterparty, epe), adjustment("own", netting_set.own, ene)
        return AnalyticCvaResult(market.base_currency, float(values.sum()), cva, dva, profile)


def _deviations(dynamics: GaussianDynamics, payments: Payments, times: Array) -> Array:
    """Of the logarithm of the forward rate to the payment date, up to each time."""
    if len(payments) < 2:
        return np.zeros(len(times))
    factors, (first, second) = dynamics.factors, payments.currency
    weights = np.tile(factors.fx_noise(first, second), (len(times), 1))
    for currency, sign in ((first, -1), (second, 1)):
        weights[:, factors.row(STATE, currency)] = sign * factors.rates[currency].loading(
            times, payments.pay[0] / DAYS_PER_YEAR
        )
    return np.sqrt(np.maximum(np.einsum("ti,tij,tj->t", weights, factors.covariance(times), weights), 0.0))
