"""Hull-White's reversion, fitted to caps beside the swaptions."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from small_job import small_job
from support import A365, after, flat, needs, npv, schedule

import qlext

SWAPTIONS = pd.DataFrame({"expiry": ["1Y", "4Y"], "term": ["6Y", "3Y"], "vol": [0.008, 0.0078], "type": "normal"})
CAPS = pd.DataFrame({"term": ["2Y", "5Y"], "vol": [0.009, 0.0086], "type": "normal"})


def same_day_index(curve):
    """QuantLib's closed forms take a rate to fix on the day when it starts."""
    return ql.IborIndex("test", ql.Period("6M"), 0, ql.EURCurrency(), ql.NullCalendar(), 4, False, A365, curve)


def cap_leg(index, term):
    return ql.IborLeg([1.0], schedule(after(0), after(term), "6M", ql.NullCalendar()), index)[1:]


def basket_of(caps=CAPS, swaptions=SWAPTIONS, rate=0.03):
    index = ql.Euribor6M(flat(rate))
    return qlext.coterminal_swaptions(swaptions, index, rate, 7).with_caps(caps, index)


def priced_basket(index, curve, swaption_engine, cap_engine):
    """With the quotes that QuantLib's engines give."""
    swaptions = SWAPTIONS.copy()
    for row, quote in enumerate(qlext.coterminal_swaptions(swaptions, index, curve, 7).quotes):
        price = npv(quote.swaption, swaption_engine)
        swaptions.loc[row, "vol"] = quote.swaption.impliedVolatility(price, curve, 0.01, 1e-12, 99, 0, 1, ql.Normal)
    floor = ql.Floor(cap_leg(index, "2Y"), [0.028])
    caps = [{"term": "2Y", "strike": 0.028, "option": "floor", "price": npv(floor, cap_engine)}]
    for term, kind, terms in ("3Y", "normal", (ql.Normal, 0.0)), ("6Y", "shifted", (ql.ShiftedLognormal, 0.02)):
        cap = ql.Cap(cap_leg(index, term), [0.032])
        volatility = cap.impliedVolatility(npv(cap, cap_engine), curve, 0.01, 1e-12, 99, 1e-7, 1, *terms)
        caps.append({"term": term, "strike": 0.032, "type": kind, "shift": terms[1], "vol": volatility})
    return qlext.coterminal_swaptions(swaptions, index, curve, 7).with_caps(pd.DataFrame(caps), index)


@pytest.mark.parametrize("reversion", [0.01, 0.25])
@pytest.mark.filterwarnings("error::qlext.QlextWarning")
def test_quantlibs_hull_white_is_recovered(reversion):
    curve = flat(0.03)
    model = ql.HullWhite(curve, reversion, 0.011)
    engines = ql.JamshidianSwaptionEngine(model), ql.AnalyticCapFloorEngine(model)
    fit = qlext.calibrate_hull_white(priced_basket(same_day_index(curve), curve, *engines), "fit")
    assert fit.model.reversion == pytest.approx(reversion, abs=1e-6)
    assert fit.model.volatility == pytest.approx([0.011, 0.011], rel=1e-5)
    assert list(fit.table.index[2:]) == ["2Y floor 2.8%", "3Y cap 3.2%", "6Y cap 3.2%"]
    assert fit.table["fitted"].all() and not fit.unidentified
    assert fit.table["model_price"].to_numpy() == pytest.approx(fit.table["market_price"], rel=1e-6)


def test_quantlibs_gsr_with_a_piecewise_reversion_is_recovered_on_two_curves():
    curve = flat(0.025)
    quotes = ([ql.makeQuoteHandle(each) for each in values] for values in ([0.007, 0.009, 0.009], [-0.1, -0.1, 0.08]))
    model = ql.Gsr(curve, [after(365), after(1095)], *quotes)
    engines = (engine(model, 128, 7.0) for engine in (ql.Gaussian1dSwaptionEngine, ql.Gaussian1dCapFloorEngine))
    basket = priced_basket(same_day_index(flat(0.03)), curve, *engines)
    rate = qlext.calibrate_hull_white(basket, "fit", reversion_times=[3.0]).model
    assert rate.reversion == pytest.approx([-0.1, 0.08], abs=1e-3)
    assert rate.volatility == pytest.approx([0.007, 0.009], rel=2e-3)
    with pytest.warns(qlext.QlextWarning, match="caps are compared and not fitted"):
        given = qlext.calibrate_hull_white(basket, rate.reversion, reversion_times=[3.0])
    assert given.model == rate
    assert given.table["fitted"].tolist() == [True, True, False, False, False]


@needs("1.44")
@pytest.mark.parametrize(("kind", "volatility"), [("normal", 0.009), ("lognormal", 0.3)])
def test_an_overnight_cap_has_quantlibs_price_and_the_lattices(kind, volatility):
    index, curve = ql.Estr(flat(0.03)), flat(0.03)
    caps = pd.DataFrame({"term": ["2Y"], "vol": [volatility], "strike": [0.031], "type": [kind]})
    fit = qlext.calibrate_hull_white(
        qlext.coterminal_swaptions(SWAPTIONS, index, curve, 7).with_caps(caps, index), "fit"
    )
    leg = ql.OvernightLeg([1.0], schedule(after(2), after(2) + ql.Period("2Y"), "3M"), index)
    terms = 0, ql.TARGET(), ql.Following, volatility, A365, ql.Normal if kind == "normal" else ql.ShiftedLognormal
    surface = ql.OptionletVolatilityStructureHandle(ql.ConstantOptionletVolatility(*terms))
    theirs = 0.0
    for coupon in map(ql.as_overnight_indexed_coupon, leg):
        capped = ql.CappedFlooredOvernightIndexedCoupon(coupon, 0.031)
        capped.setPricer(ql.BlackCompoundingOvernightIndexedCouponPricer(surface))
        theirs += (coupon.amount() - capped.amount()) * curve.discount(coupon.date())
    price = qlext.GaussianRateEngine(fit.model, curve).calculate(ql.Cap(leg, [0.031])).npv
    assert price == pytest.approx(fit.table["market_price"].iloc[-1], rel=1e-6)
    assert price == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize(
    ("caps", "steps", "message"),
    [
        (CAPS.assign(vol=0.0007), (), "ends on its bound of -0.5"),
        (CAPS, (30.0,), "do not pin down the reversion after 30 years"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(misses the caps|cannot reach)")
def test_a_reversion_that_the_caps_leave_open_is_named(caps, steps, message):
    with pytest.warns(qlext.QlextWarning) as caught:
        fit = qlext.calibrate_hull_white(basket_of(caps), "fit", reversion_times=steps)
    assert any(message in str(warning.message) for warning in caught)
    assert fit.parameters.index[-1] in fit.unidentified


@pytest.mark.filterwarnings("ignore:.*do not pin down")
def test_a_smile_is_named():
    strikes = np.linspace(0.0, 0.06, 7)
    smile = pd.DataFrame({"term": "3Y", "strike": strikes, "vol": 0.007 + 0.15 * abs(strikes - 0.03), "type": "normal"})
    with pytest.warns(qlext.QlextWarning, match="has no smile"):
        qlext.calibrate_hull_white(basket_of(smile), "fit")


@pytest.mark.parametrize(
    ("caps", "options", "message"),
    [
        (CAPS[:0], {}, "swaptions do not identify the reversion"),
        (CAPS, {"reversion_times": [1, 2]}, "2 caps cannot identify 3 pieces"),
        (CAPS, {"reversion": "fitted"}, "give a number, or 'fit'"),
        (CAPS.assign(vol=90), {}, "a decimal"),
        (CAPS.assign(strike=3), {}, "the 2Y cap: its strike"),
        (CAPS.assign(Strike=0.03), {}, "Did you mean 'strike'"),
        (CAPS.assign(term="6M"), {}, "no caplet left"),
        (CAPS.assign(term="2Y"), {}, "2Y cap ATM is quoted twice"),
        (CAPS.assign(price=0.01), {}, "both a vol and a price"),
        (CAPS.assign(vol=None, price=120), {}, "for a notional of 1"),
        (CAPS.assign(type="lognormal", strike=-0.01), {}, "negative rates need normal"),
    ],
)
def test_bad_caps_are_refused(caps, options, message):
    with pytest.raises(qlext.InputError, match=message):
        qlext.calibrate_hull_white(basket_of(caps), **({"reversion": "fit"} | options))


def test_a_basket_whose_curve_has_moved_is_named():
    rate = ql.SimpleQuote(0.03)
    basket = qlext.coterminal_swaptions(SWAPTIONS, ql.Euribor6M(flat(ql.QuoteHandle(rate))), rate, 7)
    rate.setValue(0.031)
    with pytest.warns(qlext.QlextWarning, match="has moved by 10 bp"):
        qlext.calibrate_hull_white(basket)


def test_a_job_fits_the_caps_nearest_the_money_and_follows_them(tmp_path):
    job = small_job(tmp_path, tail="[report]\nquote_sensitivities = true\n")
    files = 'swaption_vols = "swaptions.csv"\ncap_vols = "caps.csv"\n'
    rate = 'rates.EUR = { reversion = "fit", maturity = "7Y", index = "ON" }\n'
    job.write_text(job.read_text().replace("[model]\n", f"{files}[model]\n{rate}"))
    SWAPTIONS.assign(currency="EUR").to_csv(tmp_path / "swaptions.csv", index=False)
    near, far = CAPS.assign(strike=0.02), CAPS.assign(strike=0.04, vol=0.02)
    caps = pd.concat([far, near, far[:1].assign(term="30Y")])
    caps.assign(currency="EUR", index="ON").to_csv(tmp_path / "caps.csv", index=False)
    result, index = qlext.run_job(job), ql.Estr(flat(0.02))
    fit = qlext.calibrate_hull_white(
        qlext.coterminal_swaptions(SWAPTIONS, index, 0.02, 7).with_caps(near, index), "fit"
    )
    pd.testing.assert_frame_equal(result.fits["EUR swaptions and caps"], fit.table)
    assert list(result.tables["quote_sensitivities"].sort_index().loc["main", "cap_vol", "EUR"].index) == [
        "2Y cap 2%",
        "5Y cap 2%",
    ]
    qlext.write_report(result, tmp_path / "report")
    assert "2Y cap 2%" in (tmp_path / "report" / "report.html").read_text()
