import pickle

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from support import RATE, assert_within, euro_process, flat, two_currency_process

import qlext

RATES = {
    "constant": RATE,
    "no reversion": qlext.HullWhiteRate(0.0, 0.008),
    "negative reversion": qlext.HullWhiteRate(-0.04, 0.005),
    "fast reversion": qlext.HullWhiteRate(2.0, 0.03),
    "piecewise": qlext.HullWhiteRate(0.05, [0.012, 0.0, 0.007], [1.5, 4.0]),
    "burrin": qlext.BurrinRate([0.9, 0.5, 0.7], [2.0, 8.0]),
}
TIMES = np.array([0.5, 3.0, 10.0])


@pytest.mark.parametrize("horizon", [None, 15.0])
@pytest.mark.parametrize("name", RATES)
def test_deflated_bonds_and_spots_reprice_their_curves(name, horizon):
    volatility = qlext.PiecewiseConstant((0.15, 0.1), (2.0,))
    process = two_currency_process(
        rates=dict.fromkeys(("USD", "EUR"), RATES[name]), fx_volatilities={"EUR": volatility}, forward_horizon=horizon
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
    assert paths.zero_bond("EUR", 5.0, 12.0) == pytest.approx(
        [model.discountBond(5, 12, r) for r in short_rates], rel=1e-9
    )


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


@pytest.mark.parametrize("rate", [RATE, qlext.HullWhiteRate(-0.01, [0.01, 0.02], [2.0])])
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
