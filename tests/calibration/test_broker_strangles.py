import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from smiles import market_quotes

import qlext


@pytest.mark.parametrize(("delta_type", "deltas"), [(ql.DeltaVolQuote.Spot, (25,)), (ql.DeltaVolQuote.PaFwd, (10, 25))])
def test_broker_quotes_of_a_steep_heston_smile_give_wings_nearer_its_own(delta_type, deltas):
    """What is left is the gap between the spline and Heston's shape, from a wing's strike to the strangle's."""
    variance = qlext.CirProcess(0.015, 1.0, 0.02, 0.4)
    process = qlext.HestonCirCirProcess(110.0, variance, 0.0, 0.04, {("spot", "variance"): -0.7})
    row, true = market_quotes(process, "1Y", delta_type, deltas)
    misses = {}
    for kind in ("smile", "broker"):
        quotes = qlext.fx_smile_quotes(pd.DataFrame([row]), 110.0, 0.0, 0.04, delta_type=delta_type, butterfly=kind)
        misses[kind] = (quotes["vol"]["1Y"] - pd.Series(true)).abs().max()
    assert misses["broker"] < misses["smile"] / 2


@given(st.floats(0.05, 0.3), st.floats(-0.3, 0.3), st.floats(0.0, 0.08), st.floats(0.02, 3.0))
def test_the_smile_reprices_the_market_strangle(atm, skew, curvature, time):
    smile = pd.DataFrame([{"expiry": time, "atm": atm, "rr25": skew * atm, "bf25": curvature * atm}])
    quotes = qlext.fx_smile_quotes(smile, 1.0, 0.0, 0.0, butterfly="broker").droplevel("expiry")
    assert quotes["vol"]["25C"] - quotes["vol"]["25P"] == pytest.approx(skew * atm, abs=1e-12)
    root, flat, gap = np.sqrt(time), atm * (1 + curvature), 0.0
    parabola = np.polyfit(ndtr(np.log(quotes["strike"]) / (atm * root)), np.log(quotes["vol"]), 2)
    for side in (-1, 1):
        strike = ql.BlackDeltaCalculator(side, ql.DeltaVolQuote.Spot, 1, 1, 1, flat * root).strikeFromDelta(side / 4)
        vol = np.exp(np.polyval(parabola, ndtr(np.log(strike) / (atm * root))))
        gap += ql.blackFormula(side, strike, 1.0, vol * root) - ql.blackFormula(side, strike, 1.0, flat * root)
    assert gap == pytest.approx(0.0, abs=1e-8)
