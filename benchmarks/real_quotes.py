"""Fits and a backtest on real quotes, which cannot be shipped with qlext. README.md here says where to get them."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

import qlext
from qlext.calibration.cap_quotes import at_the_money_strike
from qlext.market.conventions import market_index, schedule
from qlext.market.handles import DailyCurve

JOB = """
valuation_date = 2016-02-05
base_currency = "EUR"
curves.CHF.ois_day_count = "30/360"
model.rates.default = {{ reversion = 0.03, maturity = "20Y" }}
netting_sets.book.counterparty = "BANK"
[files]
trades = "trades.csv"
correlations = "correlations.csv"
ois = '{0}/ois.csv'
deposits = '{0}/deposits.csv'
swaps = '{0}/swaps.csv'
fx_spots = '{0}/fx_spots.csv'
cds = '{0}/cds.csv'
swaption_vols = '{0}/swaption_atm_vols.csv'
fx_vols = '{0}/fx_atm_vols.csv'
"""
TRADES = """id,type,side,currency,pair,notional,start,end,rate,index,strike
eur,swap,receive,EUR,,10000000,2016-02-09,2036-02-09,0.0115,6M,
usd,swap,pay,USD,,10000000,2016-02-09,2036-02-09,0.0205,3M,
gbp,swap,receive,GBP,,10000000,2016-02-09,2031-02-09,0.016,6M,
chf,swap,pay,CHF,,10000000,2016-02-09,2026-02-09,0.0,6M,
forward,fx_forward,buy,,EURUSD,10000000,,2021-02-09,,,1.22
"""
INDEXES = {"USD": "3M", "EUR": "6M"}


def four_currency_cva(folder):
    rates = {code: qlext.read_series(qlext.example_file("ecb_rates.csv"), code) for code in ("USD", "GBP", "CHF")}
    history = pd.DataFrame({f"FX:{code}": 1 / series["2011-02-05":"2016-02-05"] for code, series in rates.items()})
    pairs = qlext.estimate_correlation(history, step=5).table["model"]
    with tempfile.TemporaryDirectory() as work:
        pairs.rename("correlation").rename_axis(["factor_1", "factor_2"]).to_csv(Path(work, "correlations.csv"))
        Path(work, "trades.csv").write_text(TRADES)
        Path(work, "job.toml").write_text(JOB.format(folder.resolve()))
        job = qlext.run_job(Path(work, "job.toml"))
    for name, table in job.fits.items():
        fitted = table[table["fitted"]]
        print(f"{name}: {len(fitted)} of {len(table)} fitted, to {fitted['error'].abs().max():.0e}")
    print("NPV {npv:,.0f}, CVA {cva:,.0f} +- {cva_error:,.0f} {currency}".format(**job.summary()))


def curves(folder, code):
    def quotes(name, **equal_to):
        table = qlext.read_table(folder / f"{name}.csv")
        return table[(table[list(equal_to)] == pd.Series(equal_to)).all(axis=1)].set_index(["start", "term"])["rate"]

    discount = ql.YieldTermStructureHandle(
        qlext.bootstrap_curve(market_index(code, "ON"), quotes("ois", currency=code).to_dict())
    )
    swaps, deposit = (
        quotes("swaps", currency=code, index_tenor=INDEXES[code]),
        quotes("deposits", currency=code, term=INDEXES[code]),
    )
    projection = qlext.bootstrap_curve(
        market_index(code, INDEXES[code]), swaps.to_dict(), deposit.to_dict(), discount_curve=discount
    )
    return discount, market_index(code, INDEXES[code], ql.YieldTermStructureHandle(projection))


def report(title, fit, scale, unit):
    errors = scale * fit.table["error"].abs()
    print(f"{title} ({len(errors)}): RMSE {np.sqrt(np.mean(errors**2)):.2f}, largest {errors.max():.2f} {unit}")
    print(f"  {fit.parameters['value'].round(4).to_dict()}; unidentified {fit.unidentified}")


def cap_fit(folder, code):
    """CIR++ on the caps of 1 to 10 years: at the strike nearest the money, and at all strikes within 1% of it."""
    (discount, index), table = curves(folder, code), qlext.read_table(folder / "cap_normal_vols.csv")
    calendar, rows = index.fixingCalendar(), []
    start = calendar.advance(ql.Settings.instance().evaluationDate, 2, ql.Days)
    for term, smile in table[(table["currency"] == code) & ~table["term"].isin(["15Y", "20Y"])].groupby(
        "term", sort=False
    ):
        leg = ql.IborLeg([1.0], schedule(calendar, start, start + ql.Period(term), index.tenor()), index)[1:]
        distances = (smile["strike"] - ql.CashFlows.atmRate(leg, discount.currentLink(), False)).abs()
        for row, distance in zip(smile.itertuples(), distances, strict=True):
            rows.append((ql.Cap(leg, [row.strike]), row.vol, distance == distances.min(), distance <= 0.01))
    for label, column in (("within 1%", 3), ("at the money", 2)):
        caps, vols = zip(*(row[:2] for row in rows if row[column]), strict=True)
        fit = qlext.calibrate_cir(caps, vols, discount, quote_type="normal", shifted=True)
        report(f"{code} caps {label}", fit, 1e4, "bp")
    return fit.model


def reversion_fit(folder, code):
    """Hull-White on the swaptions that end near 20 years, and for each term the cap struck nearest the money."""
    ql.Settings.instance().evaluationDate = ql.Date(5, 2, 2016)
    discount, index = curves(folder, code)
    swaptions, caps = (
        qlext.read_table(folder / name).query(f"currency == '{code}'")
        for name in ("swaption_atm_vols.csv", "cap_normal_vols.csv")
    )
    par_rates = {term: at_the_money_strike(term, index, DailyCurve(code, discount)) for term in caps["term"].unique()}
    nearest = (caps["strike"] - caps["term"].map(par_rates)).abs().groupby(caps["term"], sort=False).idxmin()
    basket = qlext.coterminal_swaptions(swaptions, index, discount, "20Y")
    for label, chosen, options in (
        ("given", caps.loc[nearest], {"reversion": 0.03}),
        ("constant", caps.loc[nearest], {"reversion": "fit"}),
        ("stepping at 5 years", caps.loc[nearest], {"reversion": "fit", "reversion_times": [5]}),
        ("constant, all strikes", caps, {"reversion": "fit"}),
    ):
        started = time.process_time()
        fit = qlext.calibrate_hull_white(basket.with_caps(chosen, index, volatility_type="normal"), **options)
        on_swaptions, on_caps = np.split(fit.table["error"].to_numpy(), [len(basket.quotes)])
        print(
            f"{code} reversion {label}: {len(on_swaptions)} swaptions to {np.abs(on_swaptions).max():.0e}, "
            f"{len(on_caps)} caps RMSE {1e4 * np.sqrt(np.mean(on_caps**2)):.1f} bp, "
            f"{time.process_time() - started:.1f} s"
        )
        if options["reversion"] == "fit":
            print(fit.parameters.round(3).to_string(header=False, index_names=False))


def smile_fit(folder):
    """The smile is of 2025 and the caps of 2016, so the rates keep their dynamics on illustrative flat curves."""
    ql.Settings.instance().evaluationDate = ql.Date(5, 2, 2016)
    dollar, euro = cap_fit(folder, "USD").shifted_to(0.042), cap_fit(folder, "EUR").shifted_to(0.023)
    ql.Settings.instance().evaluationDate = ql.Date(10, 2, 2025)
    smile = qlext.read_table(folder / "eurusd_smile_2025-02-10.csv")
    quotes = qlext.fx_smile_quotes(smile, 1.0318, 0.042, 0.023, forward_delta_after=1.01)
    start = qlext.HestonCirCirProcess(1.0318, qlext.CirProcess(0.01, 1.0, 0.01, 0.3), dollar, euro)
    free = [
        "x0",
        "speed",
        "level",
        "volatility",
        ("spot", "variance"),
        ("spot", "domestic_rate"),
        ("spot", "foreign_rate"),
    ]
    for label, chosen in (("1M to 10Y", quotes[quotes["maturity"] > 0.07]), ("1D to 10Y", quotes)):
        fit = qlext.calibrate_heston(chosen, start, free=free)
        report(f"EURUSD {label}", fit, 100, "points")


def backtest(volatility_file, bill_file, eonia_file):
    discount_rate = qlext.read_series(bill_file, units="percent")
    columns = {
        "spot": qlext.read_series(qlext.example_file("ecb_rates.csv"), "USD"),
        "domestic_rate": -np.log1p(-discount_rate * 91 / 360) * 365 / 91,
        "foreign_rate": qlext.read_series(eonia_file, units="percent") * 365 / 360,
        "1M": qlext.read_series(volatility_file, units="percent"),
    }
    history, today = pd.DataFrame(columns)["2011-01-03":"2012-01-10"], ql.Date(3, 1, 2011)
    ql.Settings.instance().evaluationDate = today
    rates = (
        qlext.CirProcess(0.0008, 0.3655, 0.02478, 0.4506),
        qlext.CirProcess(0.0016, 0.1403, 0.023, 0.2293),
    )  # Baker, Table 3.3
    process = qlext.HestonCirCirProcess(
        1.3, qlext.CirProcess(0.02, 2.0, 0.018, 0.3), *rates, {("spot", "variance"): -0.178}
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, history["spot"].iloc[0])
    options = {
        term: qlext.FxOption(payoff, ql.EuropeanExercise(today + ql.Period(term))) for term in ("1M", "3M", "6M", "1Y")
    }
    for recalibrate in (True, False):
        result = qlext.backtest_hedge(process, options, history, recalibrate=recalibrate)
        bad = result.parameters["bad_fit"]
        print(f"\nUSD per 100 EUR, recalibrate={recalibrate}: {len(bad)} dates, {bad.sum()} bad fits")
        print((100 * result.table).round(2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("quotes_folder", type=Path)
    for name in ("evz_file", "tbill_file", "eonia_file"):
        parser.add_argument(name, type=Path, nargs="?", help="for the backtest")
    folder, *histories = vars(parser.parse_args()).values()
    four_currency_cva(folder)
    for code in INDEXES:
        reversion_fit(folder, code)
    smile_fit(folder)
    if all(histories):
        backtest(*histories)
    else:
        print("The backtest is left out, since it needs all three histories.")


if __name__ == "__main__":
    main()
