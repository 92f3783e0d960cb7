"""A fit's table is that of the model it returns, and no quote is misread or dropped in silence."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from support import A365, RATE, after, assert_within, flat, fx_option, now, npv, schedule

import qlext


@given(
    st.integers(0, 1460),
    st.lists(st.integers(1, 40), min_size=1, max_size=5, unique=True),
    st.sampled_from([ql.Annual, ql.Semiannual, ql.Quarterly]),
)
def test_par_bonds_reprice_on_the_returned_curve(day, tenors, frequency):
    ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2024) + day
    coupons = [4.5 - 3.5 * np.exp(-years / 5) for years in sorted(tenors)]
    fit = qlext.calibrate_bond_curve(sorted(tenors), [100.0] * len(tenors), coupons, frequency=frequency)
    for (years, row), coupon in zip(fit.table.iterrows(), coupons, strict=True):
        end = after(f"{years:.0f}Y")
        dates = ql.MakeSchedule(now(), end, frequency=frequency, forwards=True)
        bond = ql.FixedRateBond(0, 100.0, dates, [coupon / 100], ql.ActualActual(ql.ActualActual.ISMA, dates))
        assert npv(bond, ql.DiscountingBondEngine(ql.YieldTermStructureHandle(fit.model))) == pytest.approx(
            100, abs=1e-9
        )
        assert (row["maturity"].date(), row["discount"]) == (end.to_date(), fit.model.discount(end))
        assert row["zero_rate"] == pytest.approx(fit.model.zeroRate(end, A365, ql.Continuous).rate(), abs=1e-14)
    assert fit.model.zeroRate(70.0, ql.Continuous).rate() == pytest.approx(fit.table["zero_rate"].iloc[-1], abs=1e-14)


def test_fx_options_reprice_on_the_returned_process():
    ql.Settings.instance().evaluationDate = ql.Date(15, 6, 2027)
    curves = {"USD": ql.FlatForward(now(), 0.04, ql.Actual360()), "EUR": 0.02, "GBP": 0.03}
    market = qlext.Market("USD", curves, {"EURUSD": 1.1, "EURGBP": 0.85}, spot_days=2)
    quotes = {"EURGBP": {"1Y": 0.11, "7Y": 0.15}, "EURUSD": {"1Y": 0.08, "5Y": 0.11}}
    process = qlext.calibrate_fx_volatilities(market, dict.fromkeys(curves, RATE), quotes).model
    for pair, by_expiry in quotes.items():
        for expiry, volatility in by_expiry.items():
            date = after(expiry)
            foreign, domestic = (market.discount_curves[code].discount(date) for code in (pair[:3], pair[3:]))
            forward = market.spot(pair[:3]) / market.spot(pair[3:]) * foreign / domestic
            black = ql.blackFormula(ql.Option.Call, 1.0, forward, volatility * ((date - now()) / 365) ** 0.5, domestic)
            ours = qlext.AnalyticFxOptionEngine(process, pair).calculate(fx_option(1.0, expiry)).npv
            assert ours == pytest.approx(black, rel=1e-10)


@pytest.mark.parametrize("shifted", [False, True])
def test_the_cap_table_is_that_of_the_returned_process(shifted):
    index = ql.Euribor6M(flat(0.03))
    caps = [ql.Cap(ql.IborLeg([1.0], schedule(after("6M"), after(end), "6M"), index), [0.03]) for end in ("2Y", "7Y")]
    fit = qlext.calibrate_cir(caps, [0.008, 0.009], 0.03, quote_type="normal", free=["volatility"], shifted=shifted)
    prices = [qlext.CirCapEngine(fit.model).calculate(cap).npv for cap in caps]
    assert prices == pytest.approx(fit.table["model_price"].tolist(), rel=1e-12)


def test_the_smile_table_is_that_of_the_returned_process():
    quotes = pd.DataFrame({"maturity": ["3M", "1Y"], "strike": [1.0, 1.1], "vol": [0.1, 0.12]})
    start = qlext.HestonCirCirProcess(
        1.0, qlext.CirProcess(0.01, 1, 0.01, 0.3), qlext.CirProcess(0.04, 1, 0.04, 0.1), 0
    )
    fit = qlext.calibrate_heston(quotes, start, free=["x0"], paths=1024)
    for quote, row in zip(quotes.itertuples(), fit.table.itertuples(), strict=True):
        result = qlext.MixedMcFxEngine(fit.model, seed=2).calculate(fx_option(quote.strike, quote.maturity))
        assert_within(result.npv, row.model_price, np.hypot(result.npv_error, row.model_price_error))


def smile(*expiries, **columns):
    return pd.DataFrame({"expiry": expiries, "atm": 0.15, "rr25": 0.02, "bf25": 0.004} | columns)


@pytest.mark.parametrize(
    ("expiry", "delta_type"),
    [
        *((expiry, ql.DeltaVolQuote.Spot) for expiry in ("1Y", "12M", "2028-06-19", 1.0)),
        *((expiry, ql.DeltaVolQuote.Fwd) for expiry in ("13M", "2028-06-30", 1.01)),
    ],
)
def test_one_year_is_not_beyond_one_year_in_a_leap_year(expiry, delta_type):
    ql.Settings.instance().evaluationDate = ql.Date(15, 6, 2027)
    call = qlext.fx_smile_quotes(smile(expiry), 18.0, 0.09, 0.045, forward_delta_after=1).iloc[-1]
    discounts = np.exp(-np.array([0.09, 0.045]) * call["maturity"])
    calculator = ql.BlackDeltaCalculator(ql.Option.Call, delta_type, 18.0, *discounts, 0.164 * call["maturity"] ** 0.5)
    assert calculator.deltaFromStrike(call["strike"]) == pytest.approx(0.25, abs=1e-8)


def test_smile_quotes_that_cannot_be_used_are_named():
    with pytest.warns(qlext.QlextWarning, match="the column 'RR10'.*the 1Y 25-delta wings"):
        quotes = qlext.fx_smile_quotes(smile("6M", "1Y", bf25=[0.004, None], RR10=0.03), 1.1, 0.04, 0.02)
    assert len(quotes) == 4
    with pytest.raises(qlext.InputError, match="expire together, 12M and 1Y"):
        qlext.fx_smile_quotes(smile("12M", "1Y"), 1.1, 0.04, 0.02)


def test_two_forwards_of_one_tenor_are_refused():
    with pytest.raises(qlext.InputError, match="two quotes for 1Y"):
        qlext.calibrate_ou_to_forwards({"12M": 0.92, "1Y": 0.91, "3Y": 0.88}, 0.1, spot=0.94)
