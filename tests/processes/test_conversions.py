"""QuantLib's models run on their curve's day counter. A converted model must give the same prices."""

import pytest
import QuantLib as ql
from support import A365, THIRTY_360, after, assert_within, fx_option, needs, now, npv, schedule, swaption, vanilla_swap

import qlext

CLOCKS = pytest.mark.parametrize(
    ("day_counter", "tolerance"), [(ql.Actual360(), 1e-6), (THIRTY_360, 3e-4)], ids=["Act/360", "30/360"]
)


def curve_on(day_counter, rate=0.03):
    return ql.YieldTermStructureHandle(ql.FlatForward(now(), rate, day_counter))


def forward_swaption(curve):
    return swaption(vanilla_swap(ql.Euribor6M(curve), "5Y", start="5Y"))


def same_day_cap(curve):
    index = ql.IborIndex("test", ql.Period("1Y"), 0, ql.EURCurrency(), ql.NullCalendar(), 4, False, A365, curve)
    return ql.Cap(ql.IborLeg([1.0], schedule(after("2Y"), after("6Y"), "1Y", ql.NullCalendar()), index), [0.03])


@CLOCKS
def test_hull_white(day_counter, tolerance):
    curve = curve_on(day_counter)
    model, option = ql.HullWhite(curve, 0.1, 0.01), forward_swaption(curve)
    rate = qlext.HullWhiteRate.from_quantlib(model)
    ours = qlext.ExactSwaptionEngine(rate, curve).calculate(option).npv
    assert ours == pytest.approx(npv(option, ql.JamshidianSwaptionEngine(model)), rel=tolerance)
    assert list(rate.to_quantlib(curve).params()) == pytest.approx([0.1, 0.01], rel=1e-14)


def test_gsr_on_an_act_360_curve_that_ends_early():
    curve = ql.YieldTermStructureHandle(ql.ZeroCurve([now(), after("12Y")], [0.03, 0.03], ql.Actual360()))
    rate, option = qlext.HullWhiteRate(0.03, [0.012, 0.008, 0.005], [2.0, 20.0]), forward_swaption(curve)
    model = rate.to_quantlib(curve)
    theirs = npv(option, ql.Gaussian1dSwaptionEngine(model, 128, 7.0, True, False, curve))
    assert theirs == pytest.approx(qlext.ExactSwaptionEngine(rate, curve).calculate(option).npv, rel=2e-4)
    back = qlext.HullWhiteRate.from_quantlib(model)
    assert (back.reversion, *back.volatility, *back.times) == pytest.approx((0.03, 0.012, 0.008, 2.0), rel=1e-14)


def test_gsr_with_a_piecewise_reversion():
    curve = curve_on(ql.Actual360())
    quotes = ([ql.makeQuoteHandle(each) for each in values] for values in ([0.012, 0.008, 0.008], [0.3, 0.3, -0.05]))
    model, option = ql.Gsr(curve, [after(730), after(2555)], *quotes), forward_swaption(curve)
    rate = qlext.HullWhiteRate.from_quantlib(model)
    assert (rate.times, rate.reversion_times) == ((2.0,), (7.0,))
    ours = qlext.ExactSwaptionEngine(rate, curve).calculate(option).npv
    for theirs in (model, rate.to_quantlib(curve)):
        assert ours == pytest.approx(npv(option, ql.Gaussian1dSwaptionEngine(theirs, 128, 7.0)), rel=2e-4)


@needs("1.37")
@CLOCKS
@needs("1.37")
def test_shifted_cir(day_counter, tolerance):
    curve = curve_on(day_counter)
    model, cap = ql.ExtendedCoxIngersollRoss(curve, 0.03, 0.3, 0.08, 0.02), same_day_cap(curve)
    process = qlext.CirProcess.from_quantlib(model)
    theirs = npv(cap, ql.AnalyticCapFloorEngine(model, curve))
    assert qlext.CirCapEngine(process).calculate(cap).npv == pytest.approx(theirs, rel=tolerance)
    assert list(process.to_quantlib().params()) == pytest.approx(list(model.params()), rel=1e-14)


def test_heston_on_an_act_360_curve():
    curves = curve_on(ql.Actual360()), curve_on(ql.Actual360(), 0.01)
    theirs = ql.HestonProcess(*curves, ql.makeQuoteHandle(1.0), 0.02, 1.0, 0.01, 0.1, -0.3)
    process, option = qlext.HestonCirCirProcess.from_quantlib(theirs), fx_option(1.05, "2Y")
    result = qlext.MixedMcFxEngine(process).calculate(option)
    for model in (theirs, process.to_quantlib()):
        assert_within(result.npv, npv(option, ql.AnalyticHestonEngine(ql.HestonModel(model))), result.npv_error, 5e-6)
