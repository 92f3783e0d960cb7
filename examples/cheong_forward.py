"""Cheong et al. (2015): the CVA of a forward from bonds and CDS. Volatility and correlation are illustrative."""

from pathlib import Path

import pandas as pd
import QuantLib as ql

import qlext

DATA = Path(__file__).parent / "data"
today = ql.Settings.instance().evaluationDate = ql.Date(15, 12, 2014)

bonds = qlext.read_table(DATA / "cheong2015_BootStrapping.csv")
domestic, foreign = (
    qlext.calibrate_bond_curve(bonds["tenor"], bonds[f"{side}_bondprice"], bonds[f"{side}_coupon"]).model
    for side in ("domestic", "foreign")
)
credit = qlext.Credit(qlext.bootstrap_default_curve({"1Y": 0.00675, "2Y": 0.00845, "3Y": 0.01005}, domestic))
vasicek = qlext.calibrate_vasicek(
    qlext.read_table(DATA / "cheong2015_data2_excerpt.csv"), time_step=1 / 12, units="percent"
).model


def market(discount_curve):
    return qlext.Market("USD", {"USD": discount_curve, "CAD": foreign}, {"CADUSD": 0.8198})


processes = {
    "bond curves": qlext.HullWhiteFxProcess(market(domestic), fx_volatilities={"CAD": 0.12}),
    "Vasicek": qlext.HullWhiteFxProcess(
        market(vasicek.discount_curve()), {"USD": vasicek.rate}, {"CAD": 0.12}, {("IR:USD", "FX:CAD"): 0.3}
    ),
    "5% drift": qlext.FxRiskProcess(market(domestic), fx_models={"CADUSD": qlext.GbmFxProcess(0.8198, 0.05, 0.12)}),
}
forward = [qlext.Payment(1e6, "CAD", today + 547), qlext.Payment(-0.7e6, "USD", today + 547)]
rows, long_results = {}, {}
for name, process in processes.items():
    for position, quantity in (("long", 1), ("short", -1)):
        netting_set = qlext.NettingSet([qlext.Trade(forward, quantity)], credit)
        result = qlext.CvaEngine(process, sequence="antithetic").calculate(netting_set)
        rows[name, position] = {"value": result.npv, "CVA": result.cva, "error": result.cva_error}
        if isinstance(process, qlext.HullWhiteFxProcess):
            rows[name, position]["closed form"] = qlext.AnalyticCvaEngine(process).calculate(netting_set).cva
        long_results.setdefault(name, result)
print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string(na_rep=""))
qlext.plot(long_results, "cheong_forward.png")
