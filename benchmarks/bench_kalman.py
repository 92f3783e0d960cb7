"""The Kalman fit of 3,900 days against the same model in statsmodels."""

import measure
import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX

import qlext
from qlext.numerics.autoregression import Transitions

DAY = 1 / 260


def ours(spots):
    fit = qlext.calibrate_ou(spots, "kalman", time_step=DAY)
    return fit.model.speed, fit.model.volatility, fit.noise_variance


def theirs(spots):
    """An AR(1) state with measurement error, in percent so that it is well scaled, from the same first guess."""
    logs = 100 * np.log(spots)
    first = Transitions.of_one_step(logs[:-1], logs[1:]).regress()
    model = SARIMAX(logs, np.ones(len(logs)), (1, 0, 0), measurement_error=True, initialization="diffuse")
    _, slope, noise, variance = model.fit(
        [logs.mean(), first.slope, 0.1, first.variance], disp=False, cov_type="none"
    ).params
    speed = -np.log(slope) / DAY
    return speed, np.sqrt(variance * 2 * speed / (1 - slope**2)) / 100, noise / 1e4


def main():
    spots = qlext.OuFxProcess(1.0, 0.42, 0.0, 0.143).paths(np.arange(3901) * DAY, 32, sequence="pseudo").values[0]
    spots, rows = spots * np.exp(np.random.default_rng(1).normal(0, 1 / 160, len(spots))), {}
    for name, fit in (("qlext", ours), ("statsmodels", theirs)):
        first = measure.timed(fit, spots)
        result, cpu, wall = measure.timed(fit, spots, repeats=5)
        rows[name] = {"first call": first.wall, "cpu": cpu, "wall": wall} | dict(
            zip(("speed", "volatility", "noise"), result, strict=True)
        )
        rows[name]["wall / qlext"] = wall / rows["qlext"]["wall"]
    measure.show("Speed, level, volatility and noise from 3,900 days (seconds)", rows)


if __name__ == "__main__":
    main()
