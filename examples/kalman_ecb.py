"""The Kalman note, on the ECB's ten currencies: fit 15 years to 2013, then backtest the cones on the years since."""

import pandas as pd

import qlext

rows, fits = {}, {}
for code in ("USD", "JPY", "GBP", "SEK", "CHF", "NOK", "AUD", "CAD", "HKD", "NZD"):
    history = qlext.read_series(qlext.example_file("ecb_rates.csv"), code)
    for method in ("least_squares", "kalman", "bias_corrected"):
        fit = fits.setdefault(code, {})[method] = qlext.calibrate_ou(history[:"2013"], method)
        breaches = qlext.backtest_cone(fit.model, history["2014":]).table["breaches"]
        rows[code, method] = {
            "speed": fit.model.speed,
            "volatility": fit.model.volatility,
            "long-run spot": fit.model.long_run_spot,
            "mean reverting": fit.mean_reverting,
            "1Y breaches": breaches["1Y"],
            "3Y breaches": breaches["3Y"],
        }
print("Units per euro (source: ECB). A right 95% cone is breached 5% of the time.")
print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())
qlext.plot({code: fits[code] for code in ("USD", "AUD")}, "kalman_ecb.png")
