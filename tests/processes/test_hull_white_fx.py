import pickle

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from support import RATE, after, assert_within, euro_process, flat, two_currency_process

import qlext

RATES = {
    "constant": RATE,
    "no reversion": qlext.HullWhiteRate(0.0, 0.008),
    "negative reversion": qlext.HullWhiteRate(-0.04, 0.005),
    "fast reversion": qlext.HullWhiteRate(2.0, 0.03),
    "piecewise": qlext.HullWhiteRate(0.05, [0.012, 0.0, 0.007], [1.5, 4.0]),
    "piecewise reversion": qlext.HullWhiteRate([0.4, -0.08, 0.05], [0.012, 0.007], [4.0], reversion_times=[2.0, 7.0]),
    "burrin": qlext.BurrinRate([0.9, 0.5, 0.7], [2.0, 8.0]),
}
TIMES = np.array([0.5, 3.0, 10.0])


def ending(rate):
    """Paths keep 60 years of a curve that does not end, and reading those takes longer than drawing them."""
    return ql.ZeroCurve([after(0), after("16Y")], [rate, rate], ql.Actual365Fixed())


@pytest.mark.parametrize("horizon", [None, 15.0])
@pytest.mark.parametrize("name", RATES)
def test_deflated_bonds_and_spots_reprice_their_curves(name, horizon):
    volatility = qlext.PiecewiseConstant((0.15, 0.1), (2.0,))
    process = two_currency_process(
        ending(0.04),
        ending(0.02),
        rates=dict.fromkeys(("USD", "EUR"), RATES[name]),
        fx_volatilities={"EUR": volatility},
        forward_horizon=horizon,
    )
    paths = process.paths(TIMES, 16384)
    for currency, rate, spot in (("USD", 0.04, 1.0), ("EUR", 0.02, 1.1)):
        bonds = np.column_stack([paths.zero_bond(currency, time, 15.0) for time in TIMES])
        for values, expected in (
            (bonds, np.exp(-15 * rate)),
            (1.0, np.exp(-rate * TIMES)),
            (paths.bank_account(currency), 1.0),
        ):
            mean, error = paths.estimate(values * paths.spot(currency) * paths.deflator)
            assert_within(mean, spot * expected, error, 1e-12, errors=4)


def test_log_standard_deviations_equal_theory():
    """Burrin's Table 3.1 test, against quadrature of his bond volatilities."""
    usd, eur = RATES["burrin"], qlext.BurrinRate([0.4, 0.6], [0.5])
    paths = two_currency_process(rates={"USD": usd, "EUR": eur}, forward_horizon=20).paths([1.0], 50000)

    def bond_volatility(rate, start, end):
        return (
            rate.scale * quad(lambda u: rate.slopes[np.searchsorted(rate.times, u)], start, end, points=rate.times)[0]
        )

    def fx_variance(s):
        d, f = bond_volatility(usd, s, 1), bond_volatility(eur, s, 1)
        return 0.01 + d * d + f * f - 2 * 0.5 * d * f + 2 * -0.2 * 0.1 * d - 2 * 0.3 * 0.1 * f

    for currency, rate in (("USD", usd), ("EUR", eur)):
        assert np.log(paths.zero_bond(currency, 1.0, 12.0)).std() == pytest.approx(
            bond_volatility(rate, 1, 12), rel=1e-3
        )
    assert np.log(paths.spot("EUR")).std() == pytest.approx(quad(fx_variance, 0, 1)[0] ** 0.5, rel=1e-3)


def test_bonds_equal_quantlibs_hull_white():
    paths, model = euro_process().paths([5.0], 32), ql.HullWhite(flat(0.03), 0.03, 0.01)
    short_rates = paths.state("EUR")[:, 0] + ql.HullWhiteProcess(flat(0.03), 0.03, 0.01).expectation(0, 0.03, 5.0)
    assert paths.short_rate("EUR")[:, 0] == pytest.approx(short_rates, abs=1e-8)
    assert paths.zero_bond("EUR", 5.0, 12.0) == pytest.approx(
        [model.discountBond(5, 12, r) for r in short_rates], rel=1e-9
    )


def test_the_short_rate_of_burrins_rate_is_the_closed_form():
    """Up to 2 years the slope is 0.9, and just after them 0.5."""
    paths = euro_process(ending(0.03), RATES["burrin"]).paths([1.0, 2.0], 32)
    expected = 0.03 + np.array([0.9, 0.5]) * (paths.state("EUR") + 0.01**2 * 0.9 * paths.times**2 / 2)
    assert paths.short_rate("EUR") == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("name", "horizon"), [("piecewise reversion", 15.0), ("burrin", None)])
def test_short_rates_add_up_to_the_bank_accounts_and_have_the_forward_rates_as_forward_means(name, horizon):
    curve = ql.ForwardCurve([after(0), after(365), after("16Y")], [0.05, 0.05, 0.01], ql.Actual365Fixed())
    process = two_currency_process(
        ending(0.04), curve, rates=dict.fromkeys(("USD", "EUR"), RATES[name]), forward_horizon=horizon
    )
    daily, late = process.paths(np.arange(1096) / 365, 32), process.paths([10.0], 4096)
    for currency, forward in (("USD", 0.04), ("EUR", 0.01)):
        integral = daily.short_rate(currency)[:, :-1].sum(axis=1) / 365
        assert integral == pytest.approx(np.log(daily.bank_account(currency)[:, -1]), abs=1.5e-4)
        mean, error = late.estimate((late.short_rate(currency) - forward) * late.spot(currency) * late.deflator)
        assert_within(mean, 0.0, error)
        assert error < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_a_piecewise_reversion_has_the_moments_of_a_quadrature(seed):
    random = np.random.default_rng(seed)
    speeds, steps = random.uniform(-0.2, 1.5, 3), np.sort(random.uniform(0, 8, 2))
    rate = qlext.HullWhiteRate(speeds, [0.01, 0.02], [3.0], reversion_times=steps)

    def integral(function, start, end):
        return quad(function, start, end, points=[3.0, *steps], epsabs=1e-13)[0]

    def decay(start, end):
        return np.exp(-speeds @ np.diff(np.clip([0, *steps, 99], start, end)))

    def loading(start, end):
        return integral(lambda u: decay(start, u), start, end)

    paths = euro_process(ending(0.03), rate).paths([9.0], 32)
    convexity = integral(lambda s: rate.state_volatility(s) ** 2 * decay(s, 9) * loading(s, 9), 0, 9)
    assert rate.loading([0.5, 4.0], 9.0) == pytest.approx([loading(0.5, 9), loading(4, 9)], rel=1e-10)
    assert paths.short_rate("EUR") - paths.state("EUR") == pytest.approx(0.03 + convexity, abs=1e-7)


def test_perfect_correlation_moves_rates_together():
    paths = two_currency_process(rates={"USD": RATE, "EUR": RATE}, correlation={("IR:USD", "IR:EUR"): 1.0}).paths(
        TIMES, 64
    )
    assert paths.state("USD") == pytest.approx(paths.state("EUR"), abs=1e-7)


def test_paths_pickle_and_do_not_follow_handles():
    quote = ql.SimpleQuote(0.03)
    paths = euro_process(quote).paths([1.0], 100)
    expected = euro_process(0.03).paths([1.0], 100).zero_bond("EUR", 1.0, 9.3)
    quote.setValue(0.05)
    assert len(expected) == 100
    assert np.array_equal(pickle.loads(pickle.dumps(paths)).zero_bond("EUR", 1.0, 9.3), expected)


@pytest.mark.parametrize("rate", [RATE, qlext.HullWhiteRate(-0.01, [0.01, 0.02], [2.0]), RATES["piecewise reversion"]])
def test_round_trip_through_quantlib(rate):
    assert qlext.HullWhiteRate.from_quantlib(rate.to_quantlib(0.03)) == rate


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fx_volatilities": {}}, "nothing for EUR"),
        ({"rates": {"GBP": RATE}}, "'GBP'"),
        ({"correlation": {("IR:USD", "FX:EURO"): 0.1}}, "Did you mean 'FX:EUR'"),
        ({"correlation": {("IR:USD", "FX:EUR"): 0.1, ("FX:EUR", "IR:USD"): 0.2}}, "both 0.1 and 0.2"),
        ({"forward_horizon": 5}, "forward_horizon is 5"),
        ({"rates": {"USD": qlext.HullWhiteRate(0.0, 1.5)}}, "explodes"),
    ],
)
def test_bad_processes_are_refused(options, message):
    with pytest.raises(qlext.InputError, match=message):
        two_currency_process(**options).paths([10.0], 32)
