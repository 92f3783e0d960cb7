"""How far an FX risk model can be trusted: backtests, stability, estimator bias and tests of its assumptions."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql
from scipy.special import ndtri

from qlext import checks
from qlext.arrays import Array
from qlext.calibration.history import History, HistoryLike, days_between, spacing
from qlext.calibration.ou import calibrate_ou, estimate
from qlext.display import ShownAsTable
from qlext.errors import InputError, QlextWarning
from qlext.market.dates import as_period
from qlext.numerics.parallel import progress
from qlext.processes.fx_models import FxModel, OuFxProcess


@dataclass(frozen=True, eq=False)
class ConeBacktest(ShownAsTable):
    """By horizon: the model's cone of log changes from its own spot beside history's quantiles, and whether it has
    them `covered` (Huang's test); then `breaches`, the share of past windows that ended outside the cone drawn from
    their own start, which should be near `expected_breaches`."""

    table: pd.DataFrame
    quantile: float

    @property
    def expected_breaches(self) -> float:
        return 2 * (1 - self.quantile)


@dataclass(frozen=True, eq=False)
class RollingFit(ShownAsTable):
    """The parameters and the speed's interval for each window, by its last date."""

    table: pd.DataFrame


@dataclass(frozen=True, eq=False)
class BiasStudy(ShownAsTable):
    """`table` summarises by method the `estimates`, which have a row for each method and simulated history."""

    table: pd.DataFrame
    estimates: pd.DataFrame = field(repr=False)
    process: OuFxProcess


@dataclass(frozen=True, eq=False)
class Diagnostics(ShownAsTable):
    """Each test's null hypothesis, statistic and p-value, and the standardised residuals of the regression."""

    table: pd.DataFrame
    residuals: Array = field(repr=False)


def backtest_cone(
    process: FxModel, history: HistoryLike, quantile: float = 0.975, *, time_step: float | None = None
) -> ConeBacktest:
    """Compare the cone between 1 - `quantile` and `quantile` with a history, at horizons from a month to five years."""
    if not isinstance(process, FxModel):
        raise InputError(
            f"process is {process!r}; give an OuFxProcess or a GbmFxProcess (of a calibration, its .model)"
        )
    data, score = History.of(history, time_step), ndtri(checks.between("quantile", quantile, 0.51, 0.9999))
    horizons, lower, upper = data.change_quantiles(quantile)
    model_lower, model_upper = (process.evolve(0.0, 0.0, horizons, side * score) for side in (-1, 1))
    restarted, breaches = process.from_spot(data.spot), []
    for horizon, (before, after) in zip(horizons, map(data.windows, horizons), strict=True):
        surprise = np.abs(after - restarted.expectation(0.0, before, horizon))
        breaches.append(np.mean(surprise > score * process.stdDeviation(0.0, 0.0, horizon)))
    columns = {"time": horizons, "history_lower": lower, "history_upper": upper}
    columns |= {"model_lower": model_lower, "model_upper": model_upper}
    columns |= {
        "covered": (model_lower <= lower + 1e-12) & (upper <= model_upper + 1e-12),
        "breaches": np.array(breaches),
    }
    return ConeBacktest(pd.DataFrame(columns, pd.Index(list(data.horizons()), name="horizon")), quantile)


def rolling_ou(
    history: pd.Series, method: str = "bias_corrected", *, window: str = "10Y", step: str = "3M", **options: Any
) -> RollingFit:
    """`calibrate_ou` on windows that end every `step`, back from the last date. `options` go to it."""
    if not isinstance(getattr(history, "index", None), pd.DatetimeIndex) or history.dropna().empty:
        raise InputError("history must be a Series of spots by date, as qlext.read_series gives it")
    history, length, stride = history.dropna().sort_index(), _offset("window", window), _offset("step", step)
    ends: list[pd.Timestamp] = []
    while (end := history.index[-1] - stride * len(ends)) - length >= history.index[0] - pd.Timedelta(days=7):
        ends.append(end)
    samples = {end: history[end - length : end] for end in reversed(ends)}
    covered = {end: _days_covered(sample.index) for end, sample in samples.items()}
    if in_gaps := [end for end, days in covered.items() if days < max(covered.values()) / 2]:
        span = f"{in_gaps[0]:%Y-%m-%d} to {in_gaps[-1]:%Y-%m-%d}"
        message = f"{len(in_gaps)} windows, ending from {span}, lie mostly in a gap of the history and are left out"
        warnings.warn(message, QlextWarning, stacklevel=2)
    rows = {}
    for end, sample in progress(samples.items(), "windows"):
        if end not in in_gaps:
            fit = calibrate_ou(sample, method, **options)
            rows[end] = (
                fit.model.speed,
                *(fit.speed_interval or ()),
                fit.model.long_run_spot,
                fit.model.volatility,
                fit.mean_reverting,
            )
    if not rows:
        raise InputError(f"window is {window!r}, which is longer than the history; give a shorter one")
    columns = ["speed", "speed_low", "speed_high", "long_run_spot", "volatility", "mean_reverting"]
    return RollingFit(pd.DataFrame(list(rows.values()), pd.DatetimeIndex(list(rows), name="date"), columns))


def _days_covered(dates: pd.DatetimeIndex) -> float:
    return float(spacing(days_between(dates)).sum()) if len(dates) > 1 else 0.0


def _offset(name: str, tenor: str) -> pd.DateOffset:
    period = as_period(name, tenor)
    unit = {ql.Days: "days", ql.Weeks: "weeks", ql.Months: "months", ql.Years: "years"}[period.units()]
    return pd.DateOffset(**{unit: checks.whole(f"the length of {name}", period.length(), 1)})


def ou_bias_study(
    process: OuFxProcess,
    paths: int = 1000,
    seed: int = 1,
    *,
    steps: int = 3900,
    time_step: float = 1 / 260,
    methods: Sequence[str] = ("least_squares", "bias_corrected"),
    noise: float | str = "estimate",
) -> BiasStudy:
    """Fit histories simulated from `process`. Levels are over the starting spot, as its own is.

    `noise` is the Kalman filter's; the histories have none.
    """
    from scipy.signal import lfilter  # slow to import

    checks.whole("paths", paths, 2)
    times: Array = checks.positive("time_step", time_step) * np.arange(checks.whole("steps", steps, 20, 10**7) + 1.0)
    generator, rows = np.random.default_rng(checks.whole("seed", seed, 0)), {}
    mean, deviation = process.expectation(0.0, 0.0, times), process.stdDeviation(0.0, 0.0, time_step)
    for path in progress(range(paths), "histories"):
        shocks = np.append(0.0, deviation * generator.standard_normal(steps))
        logs = mean + lfilter([1.0], [1.0, -np.exp(-process.speed * time_step)], shocks)
        history = History(logs, np.full(steps, time_step), time_step, None)
        for method in methods:
            found = estimate(history, method, noise=noise if method == "kalman" else "estimate")
            rows[method, path] = found.speed, found.level + logs[-1], found.volatility
    index = pd.MultiIndex.from_tuples(rows, names=["method", "path"])
    estimates = pd.DataFrame(list(rows.values()), index, ["speed", "level", "volatility"])
    speed, level, volatility = (estimates[name].groupby("method", sort=False) for name in estimates)
    table = {
        "speed_bias": speed.mean() - process.speed,
        "speed_bias_error": speed.sem(),
        "speed_std": speed.std(),
        "speed_rmse": np.hypot(speed.mean() - process.speed, speed.std(ddof=0)),
        "level_median": level.median(),  # its mean and deviation are ruled by outliers
        "level_iqr": level.quantile(0.75) - level.quantile(0.25),
        "volatility_mean": volatility.mean(),
        "volatility_std": volatility.std(),
    }
    return BiasStudy(pd.DataFrame(table), estimates, process)


def ou_diagnostics(history: HistoryLike, *, time_step: float | None = None) -> Diagnostics:
    """Dickey-Fuller and variance-ratio tests for a random walk; Ljung-Box and Jarque-Bera on the residuals."""
    from arch.unitroot import ADF, VarianceRatio  # slow to import
    from scipy.stats import jarque_bera
    from statsmodels.stats.diagnostic import acorr_ljungbox

    data = History.of(history, time_step)
    fit, levels = data.transitions.regress(), data.evenly_spaced()
    residuals, lags = data.transitions.residuals(fit) / np.sqrt(fit.variance), min(20, max((len(levels) - 1) // 5, 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        root, ratio = ADF(levels, max_lags=lags, method="bic"), VarianceRatio(levels, lags=lags)
        box, normal = acorr_ljungbox(residuals, [lags]).iloc[0], jarque_bera(residuals)
        rows = {
            "unit_root": ("no mean reversion", root.stat, root.pvalue),
            "variance_ratio": (f"a random walk over {lags} steps", ratio.stat, ratio.pvalue),
            "autocorrelation": ("uncorrelated residuals", box["lb_stat"], box["lb_pvalue"]),
            "jarque_bera": ("normal residuals", normal.statistic, normal.pvalue),
        }
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="test"), ["null", "statistic", "p_value"])
    return Diagnostics(table.assign(rejected=table["p_value"] < 0.05), residuals)
