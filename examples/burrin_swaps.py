"""Burrin (2021): fit his USD swaptions, then the CVA of a 20-year swap. Curves and credit are illustrative."""

import pandas as pd
import QuantLib as ql

import qlext

ql.Settings.instance().evaluationDate = ql.Date(30, 6, 2021)
ois = qlext.bootstrap_curve(ql.Sofr(), {"1Y": 0.0007, "5Y": 0.0075, "10Y": 0.0121, "30Y": 0.0153})
swap_rates = {"1Y": 0.0017, "5Y": 0.0091, "10Y": 0.0145, "30Y": 0.0177}
libor = ql.USDLibor(ql.Period("3M"))
libor = libor.clone(ql.YieldTermStructureHandle(qlext.bootstrap_curve(libor, swap_rates, discount_curve=ois)))

quotes = qlext.read_table(qlext.example_file("job/swaption_vols.csv"))
basket = qlext.coterminal_swaptions(quotes[quotes["currency"] == "USD"], libor, ois, maturity="20Y", tolerance=0)
fits = {
    "Burrin": qlext.calibrate_burrin(basket, pricing="drift_frozen"),
    "Hull-White": qlext.calibrate_hull_white(basket),
}
print(fits["Burrin"].table.round(5).to_string(), end="\n\n")

swap = ql.MakeVanillaSwap(ql.Period("20Y"), libor, 0.017, ql.Period("0D"), nominal=100_000, receiveFixed=True)
credit = qlext.Credit(qlext.bootstrap_default_curve({"1Y": 0.0025, "5Y": 0.005, "10Y": 0.008}, ois))
results = {}
for name, fit in fits.items():
    process = qlext.HullWhiteFxProcess(qlext.Market("USD", {"USD": ois}), {"USD": fit.model}, forward_horizon=20.1)
    engine = qlext.CvaEngine(process, grid={"3M": "10Y", "6M": "15Y", "1Y": "20Y"}, bucket_rule="left")
    results[name] = engine.calculate(qlext.NettingSet({"swap": swap}, credit))
print(
    pd.DataFrame({name: result.figures() for name, result in results.items()}).loc[["npv", "cva", "cva_error"]].round(2)
)
qlext.plot(results, "burrin_swaps.png")
