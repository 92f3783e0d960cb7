"""How well regression values a trade that is given by its cash flows."""

from dataclasses import dataclass, field

import pandas as pd

from qlext.display import ShownAsTable
from qlext.engines.xva.model import Model
from qlext.engines.xva.regression.fit import regression_of
from qlext.errors import InputError
from qlext.instruments.cash_flow_trade import CashFlowTrade
from qlext.instruments.positions import PathFlows
from qlext.instruments.reading.reader import TradeReader
from qlext.market.dates import date_index, today
from qlext.processes.protocol import ExposureProcess


@dataclass(frozen=True, eq=False)
class RegressionCheck(ShownAsTable):
    """Amounts are in the base currency, discounted to today.

    Attributes
    ----------
    npv, npv_error : float
        Today's value, and its standard error as if the paths were pseudo-random, which overstates it.
    misfit : float
        The largest of the table's. Above 0.1 it draws a warning.
    table : DataFrame
        By date, on paths that were not fitted: the mean `value` after that date's flows, the mean of the `flows` still
        to come, and the standard `error` of their difference. `misfit` is the mean size of the value's error, as a
        share of the value's largest mean distance from its mean.
    """

    npv: float
    npv_error: float
    misfit: float
    table: pd.DataFrame = field(repr=False)


def check_regression(process: ExposureProcess, trade: CashFlowTrade) -> RegressionCheck:
    """Fit a trade's future values as `CvaEngine` does, and compare them with its flows on other paths.

    Parameters
    ----------
    process : HullWhiteFxProcess, HestonCirCirProcess or your own
        The market and its dynamics.
    trade : CashFlowTrade
        With a date after today.

    Returns
    -------
    RegressionCheck
    """
    if not callable(getattr(process, "dynamics", None)):
        raise InputError(f"process is a {type(process).__name__}; give one that CvaEngine takes")
    if not isinstance(trade, CashFlowTrade):
        raise InputError(f"trade is a {type(trade).__name__}; give a qlext.CashFlowTrade")
    position = next(iter(TradeReader(process.market).read(type(trade).__name__, trade)), None)
    if not isinstance(position, PathFlows):
        raise InputError(f"the trade's last date is {trade.dates[-1]}, so it has matured; give a live one")
    regression = regression_of(position, Model(process, int(position.days[-1])))
    checks = pd.DataFrame(regression.checks)
    table = checks[["value", "flows", "error"]].assign(misfit=checks["miss"] / regression.spread)
    table.index = date_index(today(), checks["day"].to_numpy())
    return RegressionCheck(regression.npv, regression.npv_error, float(table["misfit"].max()), table)
