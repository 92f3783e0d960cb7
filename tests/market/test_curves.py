import pandas as pd
import pytest
import QuantLib as ql
from support import A365, DATA, REFERENCE, after, flat, npv

import qlext
from qlext.market.credit import par_spreads

OIS = {"1Y": -0.005, "2Y": -0.004, "5Y": -0.001, "10Y": 0.003}
HAZARDS = pd.read_csv(DATA / "cheong2015_cds_hazard_tests.csv")


def test_curves_reprice_their_quotes_at_negative_rates():
    discount = ql.YieldTermStructureHandle(qlext.bootstrap_curve(ql.Estr(), OIS, {("0D", "1D"): -0.0055}))
    swaps = {term: rate + 0.002 for term, rate in OIS.items()}
    curve = qlext.bootstrap_curve(ql.Euribor6M(), swaps, {"6M": -0.003}, discount_curve=discount)
    index, engine = ql.Euribor6M(ql.YieldTermStructureHandle(curve)), ql.DiscountingSwapEngine(discount)
    assert index.fixing(after(0)) == pytest.approx(-0.003, abs=1e-10)
    for term in OIS:
        ois = ql.MakeOIS(ql.Period(term), ql.Estr(discount), OIS[term])
        swap = ql.MakeVanillaSwap(ql.Period(term), index, swaps[term], ql.Period("0D"))
        assert (npv(ois, engine), npv(swap, engine)) == pytest.approx((0, 0), abs=1e-10)


def test_a_curve_follows_its_quotes():
    quote = ql.SimpleQuote(0.02)
    curve = qlext.bootstrap_curve(ql.Sofr(), {"5Y": quote})
    quote.setValue(0.03)
    assert curve.discount(4.0) == pytest.approx(qlext.bootstrap_curve(ql.Sofr(), {"5Y": 0.03}).discount(4.0), abs=1e-11)


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        ({"1Y": 0.02, "12M": 0.03}, "1Y.*12M.*both end"),
        ({"1Y": 0.02, "5Y": 3.5}, "5Y EUR OIS rate of 3.5"),
        ({}, "no quote"),
        ({"soon": 0.02}, "'soon'"),
    ],
)
def test_bad_quotes_are_named(quotes, message):
    with pytest.raises(qlext.InputError, match=message):
        qlext.bootstrap_curve(ql.Estr(), quotes)


@pytest.mark.parametrize("spreads", [{"1Y": 0.01, "5Y": 0.02}, {"1Y": 1.5, "3Y": 1.45}])
def test_default_curves_reprice_their_swaps_also_when_distressed(spreads):
    curve = qlext.bootstrap_default_curve(spreads, 0.03)
    tenors = [ql.Period(tenor) for tenor in spreads]
    fair, _ = par_spreads(ql.DefaultProbabilityTermStructureHandle(curve), tenors, flat(0.03), 0.4)
    assert fair == pytest.approx(list(spreads.values()), rel=1e-9)
    assert (curve.hazardRate(0.5) > 1) == (spreads["1Y"] > 1)


def cheong_curve(rows):
    today = ql.Date(15, 12, 2014)
    ql.Settings.instance().evaluationDate = today
    dates = [
        today,
        *(today + ql.Period(int(years), ql.Years) for years in rows["tenor_years"]),
        today + ql.Period("50Y"),
    ]
    zeros = ql.ZeroCurve(dates, [rows["zero_rate"].iloc[0], *rows["zero_rate"], rows["zero_rate"].iloc[-1]], A365)
    spreads = {f"{row.tenor_years}Y": row.spread_bp_quantlib_run / 1e4 for row in rows.itertuples()}
    conventions = {"calendar": ql.TARGET(), "rule": ql.DateGeneration.TwentiethIMM, "day_counter": A365}
    return qlext.bootstrap_default_curve(spreads, zeros, rows["recovery"].iloc[0], **conventions)


def test_cheongs_seventy_hazard_rates():
    published = HAZARDS.dropna(subset="hazard_quantlib")
    fitted = [
        hazard for _, rows in published.groupby("case", sort=False) for _, hazard in cheong_curve(rows).nodes()[1:]
    ]
    tolerance = REFERENCE["cheong2015"]["hazard_tables"]["quantlib_column"]["relative_tolerance"]
    assert len(fitted) == 70
    assert fitted == pytest.approx(published["hazard_quantlib"].tolist(), rel=tolerance)


def test_cheongs_inverted_curve_is_refused_by_name():
    rows = HAZARDS[HAZARDS["case"] == "3_invert"]
    with pytest.raises(qlext.InputError, match=r"\dY CDS spread .* negative hazard"):
        cheong_curve(rows.fillna({"spread_bp_quantlib_run": rows["spread_bp"]}))


def test_spots_are_accepted_in_either_direction_and_chained():
    market = qlext.Market(
        "USD", dict.fromkeys(("USD", "GBP", "JPY"), 0.0), {"EURGBP": 0.8, "EUR/USD": 1.2, "USDJPY": 150}
    )
    assert (market.spot("GBP"), market.spot("JPY")) == pytest.approx((1.5, 1 / 150))


@pytest.mark.parametrize(
    ("curves", "spots", "message"),
    [
        (("EUR",), {"EURUSD": 1.1}, "no discount curve for USD"),
        (("USD", "EUR"), {}, "no FX spot for EUR"),
        (("USD", "EUR"), {"EURUSD": 1.1, "USDEUR": 0.8}, "USDEUR spot already follows"),
    ],
)
def test_an_incomplete_market_is_refused(curves, spots, message):
    with pytest.raises(qlext.InputError, match=message):
        qlext.Market("USD", dict.fromkeys(curves, 0.02), spots)


def test_a_curve_is_read_by_date_whatever_its_day_counter():
    curve = ql.FlatForward(after(0), 0.05, ql.Actual360())
    paths = qlext.HullWhiteFxProcess(qlext.Market("USD", {"USD": curve})).paths([2.0], 32)
    assert paths.deflator[0, 0] == pytest.approx(curve.discount(after(730)), rel=1e-13)


def test_a_swap_quote_that_needs_a_past_fixing_says_so():
    with pytest.raises(qlext.InputError, match=r"1Y EUR 6M swap rate.*add that fixing.*Missing Euribor6M"):
        qlext.bootstrap_curve(ql.Euribor6M(), {"1Y": 0.03}, settlement_days=0)


def test_a_bootstrap_keeps_past_fixings_and_adds_none():
    index, today = ql.Euribor6M(), ql.Settings.instance().evaluationDate
    past = index.fixingCalendar().advance(today, -5, ql.Days)
    index.addFixing(past, 0.01)
    qlext.bootstrap_curve(index, {"5Y": 0.03})
    assert [rate for rate in index.timeSeries().values() if rate != ql.nullDouble()] == [0.01]
    index.addFixing(today, 0.02)
    assert (index.fixing(past), index.fixing(today)) == (0.01, 0.02)
