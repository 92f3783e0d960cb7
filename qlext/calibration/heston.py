"""Fitting Heston-CIR-CIR's variance and correlations to FX options."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult, least_squares

from qlext import checks
from qlext.arrays import Array
from qlext.calibration.result import ParametricCalibration, comparison, parameter_table, quote_noise
from qlext.engines.conditional_black import CALL, ConditionalBlack
from qlext.errors import InputError
from qlext.market.dates import as_years
from qlext.numerics.black import black_price, black_vega, implied_std_dev
from qlext.numerics.sampling import Sampling
from qlext.processes.cir import PARAMETERS
from qlext.processes.heston_cir_cir import FACTORS, SKEW, HestonCirCirProcess, HestonDynamics, checked_process

Free: TypeAlias = Sequence[str | tuple[str, str]]  # the variance's parameters, and correlations as pairs of factors

_BOUNDS = {"x0": (1e-6, 4.0), "speed": (1e-3, 30.0), "level": (1e-6, 4.0), "volatility": (1e-3, 4.0)}
_ROUGH_PATHS = 1024
_HALF_SPREAD = 0.001  # in Black volatility
_STEP = 2e-3  # for the Jacobian: wide enough to average over the scheme's switch between its branches


def calibrate_heston(
    quotes: pd.DataFrame,
    start: HestonCirCirProcess,
    *,
    free: Free = (*PARAMETERS, SKEW),
    paths: int = 4096,
    seed: int = 1,
    steps: int | None = None,
) -> ParametricCalibration[HestonCirCirProcess]:
    """Fit the variance and correlations of Heston-CIR-CIR to FX options. Fit its rates first, with `calibrate_cir`.

    Parameters
    ----------
    quotes : DataFrame
        A row for each option, with its `maturity` (years, a tenor or a date), its `strike`, and its Black `vol` as a
        decimal. Without `vol`, it has the `price` of a call on one unit of foreign currency, in domestic currency.
    start : HestonCirCirProcess
        The first guess, and the values of all that is not free.
    free : list, default ("x0", "speed", "level", "volatility", ("spot", "variance"))
        What to fit: parameters of the variance by name, and correlations as pairs of factors.
    paths : int, default 4096
        Of the mixed Monte Carlo that prices each trial.
    seed : int, default 1
        Of the random numbers, which are the same for every trial.
    steps : int, optional
        The least number of time steps to each maturity. Without it there are 64, and at least 16 a year.

    Returns
    -------
    ParametricCalibration
        The `model` is a `HestonCirCirProcess`. The `table` has the index of `quotes`. Its columns are `maturity` in
        years, `strike`, the volatilities `market`, `model` and `error`, and for a call `market_price`, `model_price`
        and the standard error `model_price_error`. `parameters` says how well the quotes pin down each free one.

    See Also
    --------
    fx_smile_quotes : Quotes by strike from the market's quotes by delta.

    Notes
    -----
    The fit is least squares on price errors over vegas, which are close to errors in volatility. Every trial has a
    valid correlation matrix.

    References
    ----------
    C. Baker, "Mixed Monte Carlo in the Foreign Exchange Market", University of Cape Town, 2017, section 3.2.2.
    """
    checked_process("start", start)
    checks.has_columns("quotes", quotes, ("maturity", "strike", "price" if "price" in quotes else "vol"))
    times = checks.finite_array("maturity", [as_years("a maturity", value) for value in quotes["maturity"]], 0.0)
    strikes, model = checks.finite_array("strike", quotes["strike"], 0.0), start.dynamics()
    if "vol" in quotes:
        volatilities = checks.finite_array("vol", quotes["vol"], 0.0)
        checks.between("the largest vol (a decimal)", volatilities.max(), 0, 3)
    else:
        prices = checks.finite_array("price", quotes["price"]) / np.exp(model.log_discounts(times)[0])
        volatilities = implied_std_dev(prices, model.forward(times), strikes) / np.sqrt(times)
        if len(bad := np.flatnonzero((volatilities <= 0) | (prices >= model.forward(times)))):
            raise InputError(
                f"the call of strike {strikes[bad[0]]} and maturity {times[bad[0]]:.4g} has a price "
                "outside its no-arbitrage bounds; check it and the rates"
            )
    pricer = ConditionalBlack(times, Sampling(paths, seed), steps).keeping_normals()
    fitted, table, parameters = fit_variance(model, pricer, strikes, volatilities, free)
    correlation = pd.DataFrame(fitted.correlation, FACTORS, FACTORS)
    process = start.replace(variance=fitted.variance, correlation=correlation)
    return ParametricCalibration(process, table.set_axis(quotes.index), parameters)


def check_free(free: Free) -> None:
    pairs = {frozenset(pair) for pair in itertools.combinations(FACTORS, 2)}
    for entry in free:
        if entry not in PARAMETERS and (isinstance(entry, str) or frozenset(entry) not in pairs):
            raise InputError(f"free has {entry!r}; give some of {PARAMETERS}, or pairs of {FACTORS}")
    if not len(free):
        raise InputError(f"no parameter is free; name some of {PARAMETERS}, or pairs of {FACTORS}")


class _Coordinates:
    """Maps any vector to a valid model: logarithms of the variance's parameters, then moves of correlations."""

    def __init__(self, model: HestonDynamics, free: Free) -> None:
        check_free(free)
        self.model, self.scalars = model, [name for name in PARAMETERS if name in free]
        self.pairs = list({frozenset(entry): tuple(entry) for entry in free if not isinstance(entry, str)}.values())
        self.names = [*self.scalars, *(f"{first}/{second}" for first, second in self.pairs)]
        self.cells = tuple(
            np.array([[FACTORS.index(name) for name in pair] for pair in self.pairs], int).reshape(-1, 2).T
        )
        limits = [np.log(_BOUNDS[name]) for name in self.scalars] + [(-6.0, 6.0)] * len(self.pairs)
        self.low, self.high = np.array(limits).T
        first = [np.log(max(getattr(model.variance, name), 1e-9)) for name in self.scalars] + [0.0] * len(self.pairs)
        self.start = np.clip(first, self.low + 1e-6, self.high - 1e-6)
        roots, axes = np.linalg.eigh(model.correlation)
        if self.pairs and roots[0] < 1e-8:
            raise InputError("the starting correlation matrix is singular; start its free entries nearer to zero")
        self._whitening = axes / np.sqrt(np.maximum(roots, 1e-8))

    def __call__(self, x: Array) -> HestonDynamics:
        variance = replace(self.model.variance, **dict(zip(self.scalars, np.exp(x).tolist(), strict=False)))
        move = np.zeros((4, 4))
        move[self.cells] = x[len(self.scalars) :]
        move += move.T
        # Valid matrices are a convex set, so shorten the move until it stays inside; `reach` is 1 on the boundary.
        reach = max(-np.linalg.eigvalsh(self._whitening.T @ move @ self._whitening)[0], 1e-12)
        return replace(
            self.model, variance=variance, correlation=self.model.correlation + move * np.tanh(reach) / reach
        )

    def natural(self, x: Array) -> Array:
        """Logarithms, then the correlations themselves."""
        return np.append(x[: len(self.scalars)], self(x).correlation[self.cells])


def fit_variance(
    model: HestonDynamics, pricer: ConditionalBlack, strikes: Array, volatilities: Array, free: Free
) -> tuple[HestonDynamics, pd.DataFrame, pd.DataFrame]:
    """The fitted model, the table of quotes and the table of parameters."""
    coordinates, times = _Coordinates(model, free), pricer.times[pricer.owner]
    discount, forward, root = np.exp(model.log_discounts(times)[0]), model.forward(times), np.sqrt(times)
    market = discount * black_price(forward, strikes, volatilities * root)
    vega = discount * root * np.maximum(black_vega(forward, strikes, volatilities * root), 0.004 * forward)

    def prices(source: ConditionalBlack, points: Iterable[Array]) -> Array:
        return source([coordinates(x) for x in points], strikes, CALL + 1)[:, :, CALL]

    def search(source: ConditionalBlack, origin: Array, exact_enough: float) -> OptimizeResult:
        """In moves from `origin`, so that the first trust region has radius 1."""

        def misses(move: Array) -> Array:
            return (prices(source, [origin + move]).mean(axis=0)[0] - market) / vega

        def jacobian(move: Array) -> Array:
            centre, *bumped = prices(rough, origin + move + _STEP * np.eye(len(move) + 1, len(move), -1)).mean(axis=0)
            return ((np.array(bumped) - centre) / _STEP / vega).T

        def stop_if_exact(intermediate_result: OptimizeResult) -> None:
            if np.abs(intermediate_result.fun).max() < exact_enough:
                raise StopIteration

        bounds = coordinates.low - origin, coordinates.high - origin
        tolerances = {"xtol": 1e-7, "ftol": 1e-4, "gtol": None, "max_nfev": 120}
        return least_squares(misses, 0 * origin, jacobian, bounds, callback=stop_if_exact, **tolerances)

    # Slopes, and the long way from the start, need few paths; only the last steps need them all.
    rough, x = pricer.with_fewer_paths(_ROUGH_PATHS), coordinates.start
    if rough.sampling != pricer.sampling:
        x = x + search(rough, x, 1e-4).x
    fit = search(pricer, x, 2e-8)
    x = x + fit.x
    fitted, errors = pricer.sampling.estimate(prices(pricer, [x])[:, 0])
    implied = implied_std_dev(fitted / discount, forward, strikes) / root
    columns = {"maturity": times, "strike": strikes, **comparison(volatilities, implied)}
    table = pd.DataFrame(columns | {"market_price": market, "model_price": fitted, "model_price_error": errors})
    natural, scalars = coordinates.natural(x), len(coordinates.scalars)
    slopes = np.array([coordinates.natural(bumped) - natural for bumped in x + _STEP * np.eye(len(x))]).T / _STEP
    values = np.append(np.exp(natural[:scalars]), natural[scalars:])
    limits = np.where(np.arange(len(x)) < scalars, 0.5, 0.25)  # relative, and absolute for a correlation
    noise = quote_noise(fit.fun, len(x), _HALF_SPREAD)
    parameters = parameter_table(coordinates.names, values, fit.jac @ np.linalg.pinv(slopes), noise, limits)
    return coordinates(x), table, parameters
