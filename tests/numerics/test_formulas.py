import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import ndtr

import qlext
from qlext.engines.xva.measures.quantiles import Tail, quantiles
from qlext.numerics import kernels
from qlext.numerics.black import black_price, implied_std_dev
from qlext.numerics.correlation import cholesky
from qlext.numerics.interpolation import interpolate

seeds = st.integers(0, 10**6)


@given(st.floats(-30, 30))
def test_elementary_functions_match_the_library_ones(x):
    assert kernels.exp(x) == pytest.approx(math.exp(x), rel=1e-14)
    assert kernels.log(math.exp(x)) == pytest.approx(x, abs=1e-14)
    assert kernels.normal_cdf(x) == pytest.approx(ndtr(x), rel=1e-11, abs=0)


@given(st.floats(0.5, 2), st.floats(0.2, 2), st.sampled_from([1, -1]))
def test_black_matches_quantlib_and_inverts(strike, deviation, sign):
    price = ql.blackFormula(sign, strike, 1.0, deviation)
    assert black_price(1.0, strike, deviation, sign) == pytest.approx(price, abs=1e-14)
    assert implied_std_dev(price, 1.0, strike, sign) == pytest.approx(deviation, rel=1e-9)


def test_interpolation_is_exact_for_a_cubic():
    cubic, x = np.polynomial.Polynomial([1, -2, 0.5, 3]), np.linspace(-0.8, 0.8, 23)
    assert interpolate(cubic(np.linspace(-1, 1, 21)), -1.0, 0.1, x) == pytest.approx(cubic(x), abs=1e-13)


@given(seeds, st.integers(1, 5))
def test_cholesky_factors_singular_matrices(seed, rank):
    root = np.random.default_rng(seed).normal(size=(5, rank))
    lower = cholesky(root @ root.T)
    assert lower @ lower.T == pytest.approx(root @ root.T, abs=1e-8)


def test_piecewise_integral():
    steps = qlext.PiecewiseConstant((1.0, 3.0, 0.5), (1.0, 2.5))
    assert steps.integral(4.0) == pytest.approx(quad(steps, 0, 4, points=steps.times)[0])


@given(seeds, st.floats(0, 1))
def test_streamed_quantiles_equal_numpys(seed, level):
    values, levels = np.random.default_rng(seed).normal(size=(3, 640)), np.array([level, (1 + level) / 2])
    tails = [Tail.of(piece.copy(), 1 - level) for piece in np.split(values, 20, axis=1)]
    replicates = [first + second for first, second in zip(tails[::2], tails[1::2], strict=True)]
    found = [quantile.value for quantile in quantiles(replicates, levels)]
    assert np.array(found) == pytest.approx(np.quantile(values, levels, axis=1), abs=1e-12)
