"""Baker (2017): price a surface under Table A.1, fit the variance back from it, and hedge three calls."""

import QuantLib as ql

import qlext

today = ql.Settings.instance().evaluationDate = ql.Date(14, 3, 2014)
process = qlext.HestonCirCirProcess(
    spot=105.0,
    variance=qlext.CirProcess(x0=0.0275, speed=1.7, level=0.0232, volatility=0.15),
    domestic_rate=qlext.CirProcess(0.0524, 0.2, 0.0475, 0.0352),
    foreign_rate=qlext.CirProcess(0.0291, 0.32, 0.0248, 0.0317),
    correlation={
        ("spot", "variance"): -0.1,
        ("spot", "domestic_rate"): -0.15,
        ("spot", "foreign_rate"): -0.15,
        ("variance", "domestic_rate"): 0.12,
        ("variance", "foreign_rate"): 0.05,
        ("domestic_rate", "foreign_rate"): 0.25,
    },
)
surface = qlext.MixedMcFxEngine(process).surface([95, 100, 105, 110, 115], [0.25, 0.5, 1.0, 1.5])
print(surface.prices.round(4), end="\n\n")

fit = qlext.calibrate_heston(surface.quotes(), process.replace(variance=qlext.CirProcess(0.01, 0.5, 0.01, 0.3)))
print(fit.parameters.round(4), end="\n\n")

expiry = ql.EuropeanExercise(today + ql.Period("3M"))
calls = {
    f"3M {strike}": qlext.FxOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), expiry) for strike in (100, 105, 110)
}
study = qlext.simulate_hedge(process, calls, hedging_process=fit.model)
print(study.table.round(4))
qlext.plot(study, "baker_heston.png")
