"""One exporter's hedges under the lognormal model and under the smile, with the same at-the-money volatilities.

The market is illustrative. The exporter sells euros, so the bank's exposure grows as the euro rises.
"""

import math

import pandas as pd
import QuantLib as ql

import qlext

today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
spot, usd_rate, eur_rate = 1.10, 0.04, 0.02
variance = qlext.CirProcess(x0=0.007, speed=1.0, level=0.009, volatility=0.25)
smile = qlext.HestonCirCirProcess(spot, variance, usd_rate, eur_rate, {("spot", "variance"): 0.3}, pair="EURUSD")


def terms(kind, strike, tenor):
    return ql.PlainVanillaPayoff(kind, strike), ql.EuropeanExercise(today + ql.Period(tenor))


def at_the_money_volatility(tenor):
    years = (today + ql.Period(tenor) - today) / 365
    forward = spot * math.exp((usd_rate - eur_rate) * years)
    price = qlext.FdFxEngine(smile).calculate(qlext.FxOption(*terms(ql.Option.Call, forward, tenor))).npv
    deviation = ql.blackFormulaImpliedStdDev(ql.Option.Call, forward, forward, price, math.exp(-usd_rate * years))
    return deviation / math.sqrt(years)


quotes = {tenor: at_the_money_volatility(tenor) for tenor in ("3M", "6M", "1Y", "18M", "2Y")}
lognormal = qlext.calibrate_fx_volatilities(smile.market, None, {"EURUSD": quotes}).model

# As the bank holds them. It buys euros forward, and is on the other side of the client's options.
months = [today + ql.Period(month, ql.Months) for month in range(1, 19)]
delivery = today + ql.Period("2Y")
hedges = {
    "forward": [qlext.Payment(5e6, "EUR", delivery), qlext.Payment(-5e6 * 1.14, "USD", delivery)],
    "collar": [
        qlext.Trade(qlext.FxOption(*terms(ql.Option.Call, 1.22, "2Y")), 5e6),
        qlext.Trade(qlext.FxOption(*terms(ql.Option.Put, 1.08, "2Y")), -5e6),
    ],
    "forward extra": [
        qlext.Trade(qlext.FxBarrierOption(ql.Barrier.UpIn, 1.26, 0.0, *terms(ql.Option.Call, 1.09, "1Y")), 5e6),
        qlext.Trade(qlext.FxOption(*terms(ql.Option.Put, 1.09, "1Y")), -5e6),
    ],
    "TARF": qlext.Trade(qlext.FxTarf(months, 1.17, 0.25, leverage=2.0, client_buys=False), -5e5),
}
exporter = qlext.NettingSet(hedges, qlext.Credit(0.02, 0.4))

figures = {}
for name, process in {"lognormal": lognormal, "smile": smile}.items():
    engine = qlext.CvaEngine(process, 4096, quantiles=(0.95, 0.99))
    result, by_trade = engine.calculate(exporter), qlext.cva_by_trade(engine, exporter, standalone=False)
    figures[name] = {
        "NPV": result.npv,
        "CVA": result.cva,
        "its standard error": result.cva_error,
        "peak 95% PFE": result.profile["pfe_95"].max(),
        "peak 99% PFE": result.profile["pfe_99"].max(),
        **{f"CVA of the {trade}": cva for trade, cva in by_trade["allocated"].items()},
    }
print(pd.DataFrame(figures).to_string(float_format="{:,.0f}".format))
qlext.plot(result, "corporate_hedges.png")
