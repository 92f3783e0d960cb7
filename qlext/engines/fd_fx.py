"""Today's value of FX exotics, from the tables that `CvaEngine` reads on its paths."""

from typing import Any

import qlext.engines.xva.valuers  # noqa: F401  (they register what they value)
from qlext.engines.xva.model import Model
from qlext.engines.xva.portfolio import events_of, todays_values
from qlext.errors import InputError
from qlext.instruments.priced import PricingResult
from qlext.instruments.reading.base import Holding
from qlext.instruments.reading.fx import option_pair
from qlext.instruments.reading.reader import TradeReader
from qlext.processes.heston_cir_cir import HestonCirCirProcess
from qlext.processes.hull_white_fx import HullWhiteFxProcess

_UNNAMED_PAIR = "FORDOM"


class FdFxEngine:
    """Barriers, touches and target redemption forwards by finite differences, and European options and digitals.

    `NPV()` is for one unit, in the pair's second currency. It is the value that `CvaEngine` starts from.

    Parameters
    ----------
    process : HullWhiteFxProcess or HestonCirCirProcess
        Its rates may be random.
    pair : str, optional
        Such as "EURUSD", either way round. It may be left out when the process has one foreign currency.
    """

    def __init__(self, process: HullWhiteFxProcess | HestonCirCirProcess, pair: str | None = None) -> None:
        if not isinstance(process, HullWhiteFxProcess | HestonCirCirProcess):
            raise InputError(f"process is {process!r}; give a HullWhiteFxProcess or a HestonCirCirProcess")
        if isinstance(process, HestonCirCirProcess) and process.pair is None:
            process = process.replace(pair=pair or _UNNAMED_PAIR)
        self.process = process
        self.foreign, self.domestic = option_pair(process.market, pair)

    def observables(self) -> list[Any]:
        return self.process.market.observables()

    def calculate(self, instrument: Any) -> PricingResult:
        market, name = self.process.market, type(instrument).__name__
        positions = TradeReader(market).positions(instrument, Holding(name, currency=self.foreign + self.domestic))
        last_day = events_of(positions, [market.spot(code) for code in market.currencies]).last_day
        value = todays_values({name: positions}, Model(self.process, last_day))[0]
        return PricingResult(float(value) / market.spot(self.domestic))
