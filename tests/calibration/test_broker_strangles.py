import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.special import ndtr
from smiles import market_quotes

import qlext


@pytest.mark.parametrize("delta_type", [ql.DeltaVolQuote.Spot, ql.DeltaVolQuote.PaFwd])
def test_broker_quotes_of_a_steep_heston_smile_give_wings_nearer_its_own(delta_type):
    """What is left is the gap between the spline and Heston's shape, from a wing's strike to the strangle's."""
    variance = qlext.CirProcess(0.015, 1.0, 0.02, 0.4)
    process = qlext.HestonCirCirProcess(110.0, variance, 0.0, 0.04, {("spot", "variance"): -0.7})
    row, true = market_quotes(process, "1Y", delta_type, (25,))
    misses = {}
    for kind in ("smile", "broker"):
        quotes = qlext.fx_smile_quotes(pd.DataFrame([row]), 110.0, 0.0, 0.04, delta_type=delta_type, butterfly=kind)
        misses[kind] = (quotes["vol"]["1Y"] - pd.Series(true)).abs().max()
    assert misses["broker"] < misses["smile"] / 2


@given(st.floats(0.05, 0.3), st.floats(-0.3, 0.3), st.floats(0.0, 0.06), st.floats(0.02, 3.0), st.booleans())
def test_the_smile_reprices_each_market_strangle(atm, skew, curvature, time, has_far_wings):
    wings = {25: (skew, curvature)} | ({10: (1.8 * skew, 3.3 * curvature)} if has_far_wings else {})
    row = {"expiry": time, "atm": atm}
    for delta, (reversal, butterfly) in wings.items():
        row |= {f"rr{delta}": reversal * atm, f"bf{delta}": butterfly * atm}
    quotes = qlext.fx_smile_quotes(pd.DataFrame([row]), 1.0, 0.0, 0.0, butterfly="broker").droplevel("expiry")
    root, vols = np.sqrt(time), quotes["vol"]
    smile = CubicSpline(ndtr(np.log(quotes["strike"]) / (atm * root)), np.log(vols))
    for delta in wings:
        assert vols[f"{delta}C"] - vols[f"{delta}P"] == pytest.approx(row[f"rr{delta}"], abs=1e-12)
        flat, gap = (atm + row[f"bf{delta}"]) * root, 0.0
        for side in (-1, 1):
            calculator = ql.BlackDeltaCalculator(side, ql.DeltaVolQuote.Spot, 1, 1, 1, flat)
            strike = calculator.strikeFromDelta(side * delta / 100)
            deviation = np.exp(smile(ndtr(np.log(strike) / (atm * root)))) * root
            gap += ql.blackFormula(side, strike, 1.0, deviation) - ql.blackFormula(side, strike, 1.0, flat)
        assert gap == pytest.approx(0.0, abs=1e-8)
