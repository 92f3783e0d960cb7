import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from support import (
    NOTIONAL,
    RATE,
    after,
    assert_within,
    flat,
    fx_option,
    npv,
    schedule,
    swaption,
    two_currency_process,
    vanilla_swap,
)

import qlext

SIDES = [ql.Swap.Payer, ql.Swap.Receiver]


def gaussian_1d(rate, curve):
    dates = [after(round(365 * time)) for time in rate.times]
    volatilities = [ql.makeQuoteHandle(value) for value in rate.state_volatility.values]
    return ql.Gaussian1dSwaptionEngine(
        ql.Gsr(curve, dates, volatilities, [ql.makeQuoteHandle(rate.reversion)]), 512, 8.0
    )


@pytest.mark.parametrize(
    "rate", [RATE, qlext.HullWhiteRate(-0.02, [0.009, 0.005], [2.0]), qlext.HullWhiteRate(0.0, 0.007)]
)
@pytest.mark.parametrize(
    ("start", "term", "strike"), [("1Y", "19Y", 0.025), ("5Y", "5Y", 0.035), ("10Y", "10Y", -0.005)]
)
@pytest.mark.parametrize("side", SIDES)
def test_exact_price_equals_gaussian_1d_on_dual_curves(rate, start, term, strike, side):
    option = swaption(vanilla_swap(ql.Euribor6M(flat(0.025)), term, strike, start, side))
    assert npv(option, qlext.ExactSwaptionEngine(rate, 0.02)) == pytest.approx(
        npv(option, gaussian_1d(rate, flat(0.02))), rel=5e-4
    )


@pytest.mark.parametrize("rate", [qlext.HullWhiteRate(0.01, 0.007), RATE, qlext.BurrinRate([0.8, 0.6], [10.0])])
@pytest.mark.parametrize(("start", "term"), [("1Y", "19Y"), ("5Y", "5Y"), ("10Y", "10Y"), ("10Y", "20Y")])
@pytest.mark.parametrize("side", SIDES)
def test_drift_frozen_is_near_exact_at_the_money(rate, start, term, side):
    index = ql.Euribor6M(flat(0.025))
    probe = vanilla_swap(index, term, 0.0, start)
    probe.setPricingEngine(ql.DiscountingSwapEngine(flat(0.02)))
    option = swaption(vanilla_swap(index, term, probe.fairRate(), start, side))
    exact = npv(option, qlext.ExactSwaptionEngine(rate, 0.02))
    assert npv(option, qlext.DriftFrozenSwaptionEngine(rate, 0.02)) == pytest.approx(exact, rel=2e-3)


@given(
    st.floats(-0.05, 0.15),
    st.floats(0, 0.02),
    st.sampled_from([qlext.ExactSwaptionEngine, qlext.DriftFrozenSwaptionEngine]),
)
def test_payer_less_receiver_is_the_swap(strike, volatility, engine):
    swaps = [vanilla_swap(ql.Euribor6M(flat(0.03)), "5Y", strike, "2Y", side) for side in SIDES]
    payer, receiver = (npv(swaption(swap), engine(qlext.HullWhiteRate(0.03, volatility), 0.02)) for swap in swaps)
    assert payer - receiver == pytest.approx(npv(swaps[0], ql.DiscountingSwapEngine(flat(0.02))), abs=1e-8 * NOTIONAL)


@pytest.mark.parametrize("engine", [qlext.ExactSwaptionEngine, qlext.DriftFrozenSwaptionEngine])
def test_overnight_underlying_equals_jamshidian_on_its_ibor_twin(engine):
    curve, dates = flat(0.03), schedule(after("3Y"), after("8Y"), "1Y")
    ois = ql.OvernightIndexedSwap(ql.Swap.Payer, NOTIONAL, dates, 0.03, ql.Actual360(), ql.Estr(curve))
    twin = ql.VanillaSwap(
        ql.Swap.Payer, NOTIONAL, dates, 0.03, ql.Actual360(), dates, ql.Euribor1Y(curve), 0.0, ql.Actual360()
    )
    expected = npv(swaption(twin), ql.JamshidianSwaptionEngine(RATE.to_quantlib(curve)))
    assert npv(swaption(ois), engine(RATE, curve)) == pytest.approx(
        expected, rel=1e-7 if engine is qlext.ExactSwaptionEngine else 2e-3
    )


PAYOFFS = [
    ql.PlainVanillaPayoff(ql.Option.Call, 1.15),
    ql.PlainVanillaPayoff(ql.Option.Put, 1.15),
    ql.CashOrNothingPayoff(ql.Option.Put, 1.2, 3.0),
    ql.AssetOrNothingPayoff(ql.Option.Call, 1.05),
]


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_fx_option_equals_garman_kohlhagen_without_rate_volatility(payoff):
    option = qlext.FxOption(payoff, ql.EuropeanExercise(after("2Y")))
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(after(0), ql.NullCalendar(), 0.1, ql.Actual365Fixed())
    )
    black = ql.AnalyticEuropeanEngine(
        ql.GarmanKohlagenProcess(ql.makeQuoteHandle(1.1), flat(0.02), flat(0.04), volatility)
    )
    engines = qlext.AnalyticFxOptionEngine(two_currency_process(rates={})), black
    ours, theirs = ((npv(option, engine), option.delta(), option.gamma(), option.vega()) for engine in engines)
    assert ours == pytest.approx(theirs, rel=1e-10)


def test_fx_option_equals_its_simulated_payoff_in_both_directions():
    process = two_currency_process()
    paths = process.paths([10.0], 32768)
    mean, error = paths.estimate((paths.deflator * (paths.spot("EUR") - 1.3).clip(0))[:, 0])
    call = npv(fx_option(1.3, 3650), qlext.AnalyticFxOptionEngine(process))
    assert_within(mean, call, error)
    put = npv(fx_option(1 / 1.3, 3650, ql.Option.Put), qlext.AnalyticFxOptionEngine(process, "USDEUR"))
    assert 1.1 * 1.3 * put == pytest.approx(call, rel=1e-12)
