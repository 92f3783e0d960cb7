"""Huang (2013): 97.5% exposure of ten-year AUDUSD trades under least-squares OU, parity OU and GBM."""

from pathlib import Path

import pandas as pd
import QuantLib as ql

import qlext

today = ql.Settings.instance().evaluationDate = ql.Date(15, 11, 2013)
ecb = {code: qlext.read_series(qlext.example_file("ecb_rates.csv"), code) for code in ("USD", "AUD")}
history = (ecb["USD"] / ecb["AUD"])["2003-11-15":"2013-11-15"]
spot, volatility = history.iloc[-1], 0.147  # the paper's implied volatility

curves = {}
for code, rates in qlext.read_table(Path(__file__).parent / "data" / "huang2013_table3_rates.csv").groupby("currency"):
    dates, zeros = (
        [today, *(today + ql.Period(tenor) for tenor in rates["tenor"]), today + ql.Period("11Y")],
        rates["rate"].tolist(),
    )
    curves[code] = ql.ZeroCurve(dates, [zeros[0], *zeros, zeros[-1]], ql.Actual365Fixed())
market = qlext.Market("USD", {code: curves[code] for code in ("USD", "AUD")}, {"AUDUSD": spot})

models = {
    "least-squares OU": qlext.calibrate_ou(history, "least_squares").model,
    "parity OU": qlext.calibrate_ou_to_forwards(qlext.parity_forwards(market, "AUDUSD"), volatility).model,
}
processes = {name: qlext.FxRiskProcess(market, fx_models={"AUDUSD": model}) for name, model in models.items()}
processes["GBM"] = qlext.HullWhiteFxProcess(market, fx_volatilities={"AUD": volatility})


def sell_aud(date):
    return ql.FxForward(1000 / spot, ql.AUDCurrency(), 1000, ql.USDCurrency(), date, True, 0)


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
print(
    pd.DataFrame(
        {model: {trade: r.peak_pfe for trade, r in by_trade.items()} for model, by_trade in results.items()}
    ).round(0)
)
qlext.plot({trade: {model: results[model][trade] for model in results} for trade in trades}, "huang_audusd.png")
