import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from support import DATA, REFERENCE, assert_within

import qlext

OU = qlext.OuFxProcess(1.0, 0.426, -0.288, 0.143)


@pytest.mark.parametrize("case", REFERENCE["huang2013"]["ou_moments"]["values"])
def test_huangs_moments(case):
    t = case["t"]
    ours = OU.expectation(0, 0, t), OU.variance(0, 0, t), OU.mean_spot(t), *OU.cone([t], [0.025, 0.975]).iloc[0]
    assert ours == pytest.approx(list(case.values())[1:], rel=1e-10)


def test_process_methods_equal_quantlibs():
    theirs = OU.to_quantlib()
    for method, arguments in {
        "x0": (),
        "drift": (1, 0.1),
        "diffusion": (1, 0.1),
        "stdDeviation": (1, 0.1, 2),
        "evolve": (1, 0.1, 2, -0.7),
        "apply": (1, 2),
    }.items():
        assert getattr(OU, method)(*arguments) == pytest.approx(getattr(theirs, method)(*arguments), abs=1e-14)


def test_zero_speed_is_a_random_walk():
    walk = qlext.OuFxProcess(1.0, 0.0, 5.0, 0.1)
    assert walk.evolve(0, 0.2, 4.0, 1.0) == pytest.approx(0.4)
    assert walk.half_life == np.inf


def test_paths_have_the_cone_and_the_autocorrelation():
    spots = OU.paths([2.0, 5.0], 2**18).values
    assert pytest.approx(OU.cone([2.0, 5.0]).to_numpy(), rel=2e-3) == np.quantile(spots, [0.025, 0.5, 0.975], axis=0).T
    assert np.corrcoef(np.log(spots.T))[0, 1] == pytest.approx(
        np.sqrt(np.expm1(0.852 * 2) / np.expm1(0.852 * 5)), abs=2e-3
    )


@pytest.mark.parametrize("case", REFERENCE["cheong2015"]["antithetic"]["values"])
def test_cheongs_antithetic_example(case):
    terms = pd.read_csv(DATA / "cheong2015_antithetic.csv").iloc[0]
    paths = qlext.GbmFxProcess(case["spot"], terms.mu, terms.sigma).paths([1.0], 2**21, sequence="antithetic")
    payoffs = np.maximum(paths.values[:, 0] - terms.strike * np.exp(terms.sigma**2 / 2 - terms.mu), 0)
    mean, error = paths.estimate(payoffs)
    assert_within(mean, case["mean"], error)
    change = 100 * (2 * payoffs.reshape(-1, 2).mean(axis=1).var() / payoffs.var() - 1)
    assert change == pytest.approx(case["variance_change_pct"], abs=0.2)


def test_correlated_risk_models_in_either_direction():
    market = qlext.Market("USD", {"USD": 0.03, "AUD": 0.04, "JPY": 0.0}, {"AUDUSD": 1.0, "USDJPY": 150})
    yen = qlext.GbmFxProcess(150, 0.02, 0.1)
    process = qlext.FxRiskProcess(
        market, fx_models={"AUDUSD": OU, "USDJPY": yen}, correlation={("FX:AUD", "FX:JPY"): 0.5}
    )
    paths = process.paths([0.01, 5.0], 16384)
    for spots, model in ((paths.spot("AUD"), OU), (1 / paths.spot("JPY"), yen)):
        mean, error = paths.estimate(spots)
        assert_within(mean, model.mean_spot(paths.times), error, errors=4)
    assert np.corrcoef(paths.spot("AUD")[:, 0], paths.spot("JPY")[:, 0])[0, 1] == pytest.approx(0.5, abs=0.01)
    with pytest.warns(qlext.QlextWarning, match="check its direction"):
        qlext.FxRiskProcess(market, fx_models={"AUDUSD": OU, "JPYUSD": yen}).dynamics()


@pytest.mark.parametrize("case", REFERENCE["cheong2015"]["vasicek_bond"]["values"])
def test_vasicek_bond(case):
    process = qlext.VasicekProcess(case["r0"], case["speed"], case["level"], case["sigma"])
    assert process.discount(case["maturity"]) == pytest.approx(case["price"], abs=1e-11)
    back = qlext.VasicekProcess.from_quantlib(process.to_quantlib())
    assert list(vars(back).values()) == pytest.approx(list(vars(process).values()))
    assert isinstance(process.to_quantlib(), ql.Vasicek)
