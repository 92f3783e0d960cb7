"""The mixed Monte Carlo engine against QuantLib's and the plain one; Baker's calibration and hedge."""

import itertools

import measure
import numpy as np
import QuantLib as ql

import qlext

SPOT, TARGET = 105.0, 1e-5
VARIANCE = qlext.CirProcess(0.0275, 1.7, 0.0232, 0.15)
PAIRS = list(itertools.combinations(("spot", "variance", "domestic_rate", "foreign_rate"), 2))
SCALARS = ["x0", "speed", "level", "volatility"]


def table_a1():
    rates = qlext.CirProcess(0.0524, 0.2, 0.0475, 0.0352), qlext.CirProcess(0.0291, 0.32, 0.0248, 0.0317)
    return qlext.HestonCirCirProcess(
        SPOT, VARIANCE, *rates, dict(zip(PAIRS, (-0.1, -0.15, -0.15, 0.12, 0.05, 0.25), strict=True))
    )


def call(strike, days):
    expiry = ql.Settings.instance().evaluationDate + days
    return qlext.FxOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(expiry))


def price(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def time_to_accuracy():
    """The RMSE is over five strikes, and for qlext over 20 seeds. QuantLib's Sobol points are not scrambled, so its
    error is one draw, which can cancel the step bias by luck: a size counts once all larger ones are accurate too."""
    process = qlext.HestonCirCirProcess(SPOT, VARIANCE, 0.0524, 0.0291, {PAIRS[0]: -0.1})
    theirs, options = process.to_quantlib(), [call(strike, 548) for strike in (90.0, 95.0, 100.0, 105.0, 110.0)]
    analytic = ql.AnalyticHestonEngine(ql.HestonModel(theirs), 1e-12, 100_000)
    exact = np.array([price(option, analytic) for option in options])

    def trial(engines):
        timings = [measure.timed(price, option, engine) for engine in engines for option in options]
        errors = np.array([timing.result for timing in timings]).reshape(-1, len(options)) - exact
        return {"rmse / spot": np.sqrt(np.mean(errors**2)) / SPOT, "cpu": np.mean([timing.cpu for timing in timings])}

    price(options[0], qlext.MixedMcFxEngine(process))
    rows = {}
    for steps, paths in ((8, 256), (8, 512), (None, 4096)):
        settings = {"steps": steps, "variance_sensitivity": False}
        engines = (qlext.MixedMcFxEngine(process, paths, seed, **settings) for seed in range(1, 21))
        rows["qlext", steps or "default", paths] = trial(engines)
    sizes = [("pseudorandom", 8, 18), *itertools.product(["lowdiscrepancy"], (4, 6, 8, 16), range(16, 21))]
    for generator, steps, power in sizes:
        terms = {"timeSteps": steps, "requiredSamples": 2**power - 1, "antitheticVariate": True, "seed": 1}
        rows[generator, steps, 2**power] = trial([ql.MCEuropeanHestonEngine(theirs, generator, **terms)])
    for key, row in rows.items():
        larger = [other for name, other in rows.items() if name[:2] == key[:2] and name[2] >= key[2]]
        row["accurate"] = all(other["rmse / spot"] <= TARGET for other in larger)
    measure.show("A 1.5-year Heston call with constant rates, by engine, steps and paths (seconds a price)", rows)
    accurate = {key: row["cpu"] for key, row in rows.items() if row["accurate"]}
    ours, best = (min(cpu for key, cpu in accurate.items() if (key[0] == "qlext") == own) for own in (True, False))
    print(f"CPU time to an RMSE of 1e-5 of spot: {best / ours:,.0f} times less than QuantLib's best")
    luckiest = min(row["cpu"] for key, row in rows.items() if key[0] != "qlext" and row["rmse / spot"] <= TARGET)
    print(f"Against its cheapest run that happens to be that accurate: {luckiest / ours:,.0f} times")


def variance_reduction():
    process, option, rows = table_a1(), call(100.0, 548), {}
    engines = {
        "plain": (qlext.PlainMcFxEngine, {"sequence": "pseudo"}),
        "mixed": (qlext.MixedMcFxEngine, {"sequence": "pseudo", "control_variates": False}),
        "mixed, controls": (qlext.MixedMcFxEngine, {"sequence": "pseudo"}),
        "mixed, controls, Sobol (default)": (qlext.MixedMcFxEngine, {}),
    }
    for name, (engine, options) in engines.items():
        variance = np.mean(
            [engine(process, 4096, seed, **options).calculate(option).npv_error ** 2 for seed in range(40)]
        )
        rows[name] = {"error": np.sqrt(variance)}
        rows[name]["variance reduction"] = rows["plain"]["error"] ** 2 / variance
    measure.show("Table A.1, 1.5 years, strike 100, 4,096 paths", rows)


def calibration_and_hedge():
    process, rows = table_a1(), {}
    quotes = {
        seed: qlext.MixedMcFxEngine(process, seed=seed).surface(range(100, 111), np.arange(1, 13) / 12).quotes()
        for seed in (1, 2)
    }
    four = process.replace(variance=qlext.CirProcess(0.01, 0.01, 0.1, 0.01))
    nine = process.replace(variance=qlext.CirProcess(0.1, 1.0, 0.1, 0.1), correlation={PAIRS[-1]: 0.25})
    fits = {
        "4 parameters": (four, 1, SCALARS),
        "4, target from other numbers": (four, 2, SCALARS),
        "9 parameters": (nine, 1, SCALARS + PAIRS[:-1]),
    }
    for name, (start, seed, free) in fits.items():
        fit, cpu, wall = measure.timed(lambda s=start, q=quotes[seed], f=free: qlext.calibrate_heston(q, s, free=f))
        rows[name] = {"cpu": cpu, "wall": wall, "vol error": fit.table["error"].abs().max()}
        rows[name] |= {key: getattr(fit.model.variance, key) / getattr(VARIANCE, key) - 1 for key in SCALARS}
    measure.show("Fits to 132 options (seconds; relative errors of the parameters)", rows)
    options = {f"{days}D {strike:g}": call(strike, days) for days in (30, 91, 183) for strike in (100.0, 105.0, 110.0)}
    study, cpu, wall = measure.timed(qlext.simulate_hedge, process, options)
    measure.show(
        f"Daily hedge of nine calls on 10,000 paths: {wall:.1f} s wall, {cpu:.1f} s CPU", study.table.to_dict("index")
    )


def main():
    ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
    time_to_accuracy()
    variance_reduction()
    calibration_and_hedge()


if __name__ == "__main__":
    main()
