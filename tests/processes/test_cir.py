import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from support import REFERENCE, assert_within, flat, heston, needs

import qlext

OPTIONS = REFERENCE["baker2017"]["cir_bond_options"]
BREAKS_FELLER = qlext.CirProcess(0.0008, 0.3655, 0.02478, 0.4506)


@pytest.mark.parametrize("case", OPTIONS["values"])
def test_bonds_and_bond_options(case):
    process = qlext.CirProcess(case["r0"], case["kappa"], case["theta"], case["xi"])
    put = process.discountBondOption(ql.Option.Put, case["strike"], case["expiry"], case["bond_maturity"])
    assert process.discount(case["bond_maturity"]) == pytest.approx(
        case["discount_to_bond_maturity"], abs=OPTIONS["tolerance"]
    )
    assert put == pytest.approx(case["put"], abs=OPTIONS["tolerance"])


@needs("1.37")
def test_shifted_model_equals_quantlibs():
    process = qlext.CirProcess(0.02, 0.3, 0.03, 0.08, flat(0.04))
    model = process.to_quantlib()
    assert process.discountBondOption(1, 0.88, 2, 5) == pytest.approx(model.discountBondOption(1, 0.88, 2, 5), abs=1e-9)
    assert qlext.CirProcess.from_quantlib(model) == process


def test_shift_reprices_a_negative_curve_on_paths():
    process, times = BREAKS_FELLER.shifted_to(-0.005), np.array([1.0, 5.0])
    paths = process.paths(times, 16384)
    mean, error = paths.estimate(paths.deflator)
    assert process.discount(times) == pytest.approx(np.exp(0.005 * times), rel=1e-13)
    assert_within(mean, np.exp(0.005 * times), error)


@given(st.floats(0, 0.1), st.floats(0, 3), st.floats(0, 0.1), st.floats(0, 1))
def test_a_step_has_the_exact_mean_and_variance(x0, speed, level, volatility):
    process, normals = qlext.CirProcess(x0, speed, level, volatility), np.linspace(-12, 12, 48001)
    after, weights = process.evolve(0, x0, 0.1, normals), np.exp(-(normals**2) / 2) * 0.0005 / np.sqrt(2 * np.pi)
    assert after.min() >= 0
    assert weights @ after == pytest.approx(process.expectation(0, x0, 0.1), rel=1e-4, abs=1e-12)
    assert weights @ (after - weights @ after) ** 2 == pytest.approx(process.variance(0, x0, 0.1), rel=1e-4, abs=1e-12)


def test_limits_of_zero_volatility_and_zero_speed():
    deterministic = np.exp(-0.04 * 5 + 0.02 * (1 - np.exp(-1.5)) / 0.3)
    assert qlext.CirProcess(0.02, 0.3, 0.04, 0.0).discount(5.0) == pytest.approx(deterministic, rel=1e-14)
    assert qlext.CirProcess(0.02, 0, 0.04, 0).discountBondOption(1, 0.9, 1, 2) == pytest.approx(
        np.exp(-0.04) - 0.9 * np.exp(-0.02)
    )
    assert qlext.CirProcess(0.02, 0, 0.04, 0.1).discount(5.0) == pytest.approx(
        np.exp(-0.02 * np.sqrt(200) * np.tanh(np.sqrt(0.125)))
    )


@pytest.mark.parametrize("name", ["baker_table_a1", "baker_table_3_3_two_parameter"])
def test_four_factor_paths_are_martingales(name):
    process, times = heston(name, rho_sf=0.5), np.array([0.0, 0.5, 5.0])
    paths = process.paths(times, 16384)
    foreign = paths.spot * paths.deflator / process.spot.value()
    pairs = (paths.deflator, process.domestic_rate.discount(times)), (foreign, process.foreign_rate.discount(times))
    for values, expected in (*pairs, (paths.variance, process.variance.expectation(0, process.variance.x0, times))):
        mean, error = paths.estimate(values)
        assert_within(mean, expected, error, 1e-12, errors=4)


def test_four_factor_paths_have_their_six_correlations():
    process = heston(rho_sv=-0.5, rho_sd=0.3, rho_vf=0.2)
    paths = process.paths([0.01], 16384, steps=1)
    observed = np.corrcoef([getattr(paths, name)[:, 0] for name in process.correlation])
    assert observed == pytest.approx(process.correlation.to_numpy(), abs=0.01)


def test_heston_round_trip_through_quantlib():
    process = qlext.HestonCirCirProcess(
        1.1, qlext.CirProcess(0.01, 1.5, 0.02, 0.4), 0.03, 0.01, {("spot", "variance"): -0.3}
    )
    back = qlext.HestonCirCirProcess.from_quantlib(process.to_quantlib())
    assert back.variance == process.variance
    assert back.correlation.equals(process.correlation)
    with pytest.raises(qlext.InputError, match="deterministic rates"):
        heston().to_quantlib()
