"""Huang (2013): the cones of AUDUSD under least-squares OU, parity OU and GBM, and the exposure of ten-year trades."""

import math
from pathlib import Path

import pandas as pd
import QuantLib as ql

import qlext

DATA = Path(__file__).parent / "data"
today = ql.Settings.instance().evaluationDate = ql.Date(15, 11, 2013)
ecb = {code: qlext.read_series(qlext.example_file("ecb_rates.csv"), code) for code in ("USD", "AUD")}
history = (ecb["USD"] / ecb["AUD"])["2003-11-15":"2013-11-15"]
spot, volatility = history.iloc[-1], 0.147  # the paper's implied volatility

curves = {}
for code, rates in qlext.read_table(DATA / "huang2013_table3_rates.csv").groupby("currency"):
    dates = [today, *(today + ql.Period(tenor) for tenor in rates["tenor"]), today + ql.Period("11Y")]
    zeros = rates["rate"].tolist()
    curves[code] = ql.ZeroCurve(dates, [zeros[0], *zeros, zeros[-1]], ql.Actual365Fixed())
market = qlext.Market("USD", {code: curves[code] for code in ("USD", "AUD")}, {"AUDUSD": spot})

parity = qlext.parity_forwards(market, "AUDUSD")
models = {
    "least-squares OU": qlext.calibrate_ou(history, "least_squares").model,
    "parity OU": qlext.calibrate_ou_to_forwards(parity, volatility).model,
}

# Figure 4. GBM grows at the five-year difference between the two interest rates.
gbm = qlext.GbmFxProcess(spot, math.log(parity[5.0] / spot) / 5, volatility)
forwards = qlext.read_table(DATA / "huang2013_table5_forwards.csv").query("currency == 'AUD'").set_index("years")
quotes = {"AUDUSD": history, "quoted forwards": forwards["usd_per_unit"]}
qlext.plot(models | {"GBM": gbm} | quotes, "huang_audusd_cones.png")

processes = {name: qlext.FxRiskProcess(market, fx_models={"AUDUSD": model}) for name, model in models.items()}
processes["GBM"] = qlext.HullWhiteFxProcess(market, fx_volatilities={"AUD": volatility})


def sell_aud(date):
    return [qlext.Payment(-1000 / spot, "AUD", date), qlext.Payment(1000, "USD", date)]


end = today + ql.Period("10Y")
put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, spot), ql.EuropeanExercise(end))
trades = {
    "forward": sell_aud(end),
    "FX swap": [qlext.Trade(sell_aud(today + 4), -1), sell_aud(end)],
    "option": qlext.Trade(put, 1000 / spot),
}
sets = {name: qlext.NettingSet([trade], qlext.Credit(0.01)) for name, trade in trades.items()}  # illustrative credit
results = {name: qlext.CvaEngine(process, quantiles=[0.975]).calculate(sets) for name, process in processes.items()}

print("Peak 97.5% exposure in USD, for USD 1,000 bought at today's spot")
peaks = {model: {trade: results[model][trade].peak_pfe for trade in trades} for model in results}
print(pd.DataFrame(peaks).round(0))
qlext.plot({trade: {model: results[model][trade] for model in results} for trade in trades}, "huang_audusd.png")
