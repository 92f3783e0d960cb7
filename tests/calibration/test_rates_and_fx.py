import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from support import (
    RATE,
    after,
    flat,
    heston,
    now,
    npv,
    two_currency_process,
)

import qlext

BURRIN = qlext.read_table(qlext.example_file("job/swaption_vols.csv")).query("currency == 'USD'")
CALIBRATIONS = {
    "hull-white": qlext.calibrate_hull_white,
    "bootstrap": qlext.calibrate_burrin,
    "simultaneous": lambda basket, **options: qlext.calibrate_burrin(basket, method="simultaneous", **options),
}


def usd_basket(volatilities=BURRIN, **options):
    return qlext.coterminal_swaptions(volatilities, ql.USDLibor(ql.Period("3M"), flat(0.019)), 0.017, "20Y", **options)


@pytest.mark.parametrize("pricing", ["exact", "drift_frozen"])
@pytest.mark.parametrize("name", CALIBRATIONS)
@pytest.mark.filterwarnings("ignore::qlext.QlextWarning")
def test_burrins_matrix_calibrates_at_twenty_years(name, pricing):
    basket = usd_basket(tolerance=0)
    fit = CALIBRATIONS[name](basket, pricing=pricing)
    assert list(fit.table.index) == ["5Y x 15Y", "8Y x 12Y", "10Y x 10Y", "15Y x 5Y"]
    assert fit.table["error"].abs().max() < 1e-8
    engine = (qlext.ExactSwaptionEngine if pricing == "exact" else qlext.DriftFrozenSwaptionEngine)(fit.model, 0.017)
    for quote in basket.quotes:
        black = ql.BlackSwaptionEngine(flat(0.017), ql.makeQuoteHandle(quote.volatility))
        assert engine.calculate(quote.swaption).npv == pytest.approx(npv(quote.swaption, black), rel=1e-7)


def test_burrins_two_methods_coincide():
    bootstrap, together = (CALIBRATIONS[name](usd_basket(tolerance=0)).model for name in ("bootstrap", "simultaneous"))
    assert together.slopes == pytest.approx(bootstrap.slopes, rel=1e-6)


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_a_quote_out_of_reach_is_named(name):
    matrix = pd.DataFrame(
        {"15Y": [0.007, None, None], "10Y": [None, 0.002, None], "5Y": [None, None, 0.007]}, ["5Y", "10Y", "15Y"]
    )
    with pytest.warns(qlext.QlextWarning, match="cannot reach .*10Y x 10Y"):
        table = CALIBRATIONS[name](usd_basket(matrix, volatility_type="normal")).table
    assert not table["fitted"]["10Y x 10Y"]
    assert (table.loc[table["fitted"], "error"].abs() < 1e-6).all()


@pytest.mark.parametrize("index", [ql.Euribor6M, ql.Estr])
@pytest.mark.parametrize(
    ("kind", "shift", "offset"), [("normal", None, 0.0), ("normal", None, -0.01), ("shifted", 0.03, 0.005)]
)
def test_known_volatilities_are_recovered(index, kind, shift, offset):
    truth, options = (
        qlext.HullWhiteRate(0.02, 0.006),
        {"volatility_type": kind, "shift": shift, "strike_offset": offset},
    )
    quotes = pd.DataFrame({"expiry": ["2Y", "5Y"], "term": ["8Y", "5Y"], "vol": 0.01})
    for row, quote in enumerate(qlext.coterminal_swaptions(quotes, index(flat(-0.003)), -0.005, 10, **options).quotes):
        price, kinds = (
            qlext.ExactSwaptionEngine(truth, -0.005).calculate(quote.swaption).npv,
            (ql.ShiftedLognormal, shift) if shift else (ql.Normal,),
        )
        quotes.loc[row, "vol"] = quote.swaption.impliedVolatility(
            price, flat(-0.005), 0.01, 1e-12, 200, 1e-7, 4.0, *kinds
        )
    fit = qlext.calibrate_hull_white(
        qlext.coterminal_swaptions(quotes, index(flat(-0.003)), -0.005, 10, **options), 0.02
    )
    assert fit.model.volatility == pytest.approx([0.006, 0.006], rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vol": 35.0}, "a decimal"),
        ({"type": None}, "volatility type"),
        ({"type": "shifted"}, "the shift"),
        ({"term": "1Y", "expiry": "1M"}, "raise the tolerance"),
    ],
)
def test_bad_swaption_quotes_are_refused(changes, message):
    with pytest.raises(qlext.InputError, match=message):
        usd_basket(BURRIN.assign(**changes))


def test_fx_volatilities_reprice_direct_and_cross_quotes():
    curves = {
        code: ql.ZeroCurve([now(), after("11Y")], [rate, rate], ql.Actual365Fixed())
        for code, rate in (("USD", 0.04), ("EUR", 0.02), ("GBP", 0.03))
    }
    market = qlext.Market("USD", curves, {"EURUSD": 1.1, "EURGBP": 0.85})
    quotes = {"EURGBP": {"1Y": 0.07, "10Y": 0.13}, "EURUSD": {"10Y": 0.12, "6M": 0.08, "3Y": 0.09}}
    correlation = {("FX:EUR", "FX:GBP"): 0.7, ("IR:USD", "FX:EUR"): -0.3, ("IR:USD", "IR:EUR"): 0.5}
    fit = qlext.calibrate_fx_volatilities(market, dict.fromkeys(market.currencies, RATE), quotes, correlation)
    assert fit.table["error"].abs().max() < 1e-12
    paths = fit.model.paths([(after("10Y") - now()) / 365], 32768)
    assert np.log(paths.spot("EUR") / paths.spot("GBP")).std() == pytest.approx(0.13 * paths.times[0] ** 0.5, rel=2e-3)
    assert np.log(paths.spot("EUR")).std() == pytest.approx(0.12 * paths.times[0] ** 0.5, rel=2e-3)


def test_an_fx_quote_below_what_the_rates_imply_is_named():
    with pytest.warns(qlext.QlextWarning, match="cannot reach 30Y"):
        fit = qlext.calibrate_fx_volatilities(
            two_currency_process().market, {"USD": RATE}, {"EURUSD": {"1Y": 0.1, "30Y": 0.03}}
        )
    assert fit.table["fitted"].tolist() == [True, False]


def test_correlations_are_recovered_from_history():
    process = two_currency_process()
    paths = process.paths(np.arange(1, 4001) / 365, 32, sequence="pseudo")
    history = pd.DataFrame(
        {"IR:USD": paths.state("USD")[0], "IR:EUR": paths.state("EUR")[0], "FX:EUR": paths.spot("EUR")[0]}
    )
    history.iloc[::7, 0] = np.nan
    assert qlext.estimate_correlation(history).model.to_numpy() == pytest.approx(
        process.correlation.to_numpy(), abs=0.05
    )
    rates = heston(rho_df=0.6).paths(np.arange(1, 4001) / 365, 32, sequence="pseudo")
    history = pd.DataFrame({name: getattr(rates, name)[0] for name in ("domestic_rate", "foreign_rate")})
    assert qlext.estimate_correlation(history).model.iloc[0, 1] == pytest.approx(0.6, abs=0.04)


def test_embedded_fx_correlations_are_those_of_the_ecb_history():
    rates = pd.read_csv(qlext.example_file("ecb_rates.csv"), index_col=0, parse_dates=True).sort_index()
    usd, gbp, chf = (rates[code]["2016-06-30":"2021-06-30"] for code in ("USD", "GBP", "CHF"))
    expected = (
        np.log(pd.DataFrame([usd, usd / gbp, usd / chf]).T.iloc[::5]).diff().corr().to_numpy()[[0, 0, 1], [1, 2, 2]]
    )
    stored = qlext.read_table(qlext.example_file("job/correlations.csv")).query("source == 'ECB'")
    assert stored["correlation"].to_numpy() == pytest.approx(expected, abs=5e-4)
