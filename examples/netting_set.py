"""A desk's netting set: options, collateral, wrong-way risk, and what drives the CVA. All inputs are illustrative."""

from dataclasses import replace

import pandas as pd
import QuantLib as ql

import qlext

today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
sofr = ql.YieldTermStructureHandle(qlext.bootstrap_curve(ql.Sofr(), {"1Y": 0.042, "5Y": 0.041, "10Y": 0.042}))
estr = ql.YieldTermStructureHandle(qlext.bootstrap_curve(ql.Estr(), {"1Y": 0.023, "5Y": 0.023, "10Y": 0.025}))
process = qlext.HullWhiteFxProcess(
    qlext.Market("USD", {"USD": sofr, "EUR": estr}, {"EURUSD": 1.03}),
    rates={"USD": qlext.HullWhiteRate(0.03, 0.010), "EUR": qlext.HullWhiteRate(0.03, 0.008)},
    fx_volatilities={"EUR": 0.08},
    correlation={("IR:USD", "IR:EUR"): 0.6, ("IR:USD", "FX:EUR"): -0.2},
)


def euro_swap(term, start):
    return ql.MakeVanillaSwap(ql.Period(term), ql.Euribor6M(estr), 0.025, ql.Period(start), nominal=1e7)


underlying = euro_swap("5Y", "2Y")
exercise = ql.BermudanExercise([ql.as_coupon(flow).accrualStartDate() - 2 for flow in underlying.fixedLeg()])
put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 1.05), ql.EuropeanExercise(today + ql.Period("3Y")))
delivery = today + ql.Period("4Y")
trades = {
    "SOFR swap": ql.MakeOIS(ql.Period("7Y"), ql.Sofr(sofr), 0.041, nominal=2e7, receiveFixed=True),
    "EURUSD forward": [qlext.Payment(1e7, "EUR", delivery), qlext.Payment(-1.11e7, "USD", delivery)],
    "EURUSD put": qlext.Trade(put, 5e6, "EURUSD"),
    "Bermudan": ql.Swaption(underlying, exercise),
    "sold cap": qlext.Trade(ql.Cap(euro_swap("5Y", "6M").floatingLeg(), [0.03]), -1),
}
counterparty = qlext.Credit(qlext.bootstrap_default_curve({"1Y": 0.008, "5Y": 0.014, "10Y": 0.017}, sofr))
plain = qlext.NettingSet(trades, counterparty, own=qlext.Credit(0.01), funding=qlext.Funding(0.005))
risk = qlext.WrongWayRisk(qlext.CirProcess(0.01, 0.3, 0.02, 0.1), correlation={"FX:EUR": 0.4}, fx_jumps={"EUR": 0.05})
variants = {
    "plain": plain,
    "collateral": replace(plain, collateral=qlext.Collateral(threshold=5e5, minimum_transfer=5e4)),
    "wrong way": replace(plain, wrong_way=risk),
}

engine = qlext.CvaEngine(process, paths=4096)
results = engine.calculate(variants)
print(
    pd.DataFrame({name: r.figures() for name, r in results.items()})
    .loc[["cva", "cva_error", "dva", "fva", "peak_pfe"]]
    .round()
)
print(qlext.cva_by_trade(engine, plain).round().to_string(), end="\n\n")
print(qlext.cva_sensitivities(engine, plain, pillars=["2Y", "5Y", "10Y"]).round(4), end="\n\n")
print(f"One more swap adds {qlext.IncrementalCva(engine, plain).calculate(euro_swap('10Y', '0D')).cva:,.0f}")
print(f"One-year 99% CVA VaR: {qlext.cva_var(engine, variants['wrong way']).var:,.0f}")
qlext.plot(results, "netting_set.png")
