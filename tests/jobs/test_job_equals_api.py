"""Each trade type, term and model of a job file gives what the Python API gives."""

import numpy as np
import pytest
import QuantLib as ql
from support import (
    CREDIT,
    NOTIONAL,
    RATE,
    THIRTY_360,
    fixing_dates,
    flat,
    fx_forward,
    fx_option,
    now,
    schedule,
    swaption,
    two_currency_process,
    vanilla_swap,
)

import qlext

pytestmark = pytest.mark.filterwarnings("ignore:.*(no correlation|nothing in the job uses):qlext.QlextWarning")
HEAD = """
valuation_date = 2025-01-15
base_currency = "USD"
files = { trades = "trades.csv", zero_rates = "zeros.csv", fx_spots = "spots.csv", fixings = "fixings.csv" }
simulation = { paths = 64, seed = 3, grid = { 1M = "1Y", 6M = "5Y" }, bucket_rule = "right", quantiles = [0.9] }
"""
GAUSSIAN = """
model.rates.USD = { reversion = 0.03, volatility = 0.01 }
model.rates.EUR = { type = "burrin", slopes = [0.8, 0.6], times = [2.0] }
"""
SET = "netting_sets.a.counterparty = { hazard = 0.02 }\n"
FORWARD = {
    "id": "f",
    "type": "fx_forward",
    "side": "buy",
    "pair": "EUR/USD",
    "notional": 1e6,
    "end": "2027-01-15",
    "strike": 1.15,
}


def small_job(folder, text, *trades):
    columns = list(dict.fromkeys(key for trade in trades for key in trade))
    rows = [",".join(columns), *(",".join(str(trade.get(key, "")) for key in columns) for trade in trades)]
    files = {
        "trades": "\n".join(rows),
        "zeros": "currency,term,rate\nUSD,30Y,0.04\nEUR,30Y,0.02",
        "spots": "pair,rate\nEURUSD,1.1",
    }
    files["fixings"] = (
        "index,date,rate,fx_rate\nUSD-6M,2024-12-12,0.04,\nEUR-6M,2024-12-12,0.02,\nUSDEUR,2024-12-12,,0.8"
    )
    for name, content in files.items():
        (folder / f"{name}.csv").write_text(content)
    (folder / "job.toml").write_text(HEAD + text)
    return folder / "job.toml"


def gaussian_process(**options):
    return two_currency_process(
        rates={"USD": RATE, "EUR": qlext.BurrinRate([0.8, 0.6], [2.0])}, correlation=None, **options
    )


def engine_of(process):
    return qlext.CvaEngine(process, 64, 3, grid={"1M": "1Y", "6M": "5Y"}, bucket_rule="right", quantiles=[0.9])


def test_every_trade_type_equals_its_quantlib_object(tmp_path):
    start, end, euribor = ql.Date(16, 6, 2025), ql.Date(16, 6, 2028), ql.Euribor6M(flat(0.02))
    common = {"currency": "EUR", "notional": 1e6, "start": start.ISO(), "end": end.ISO()}
    swap, half_years, years = (
        vanilla_swap(euribor, "3Y", 0.02, start),
        schedule(start, end, "6M"),
        schedule(start, end, "1Y"),
    )
    terms, fx = (
        common | {"index": "6M", "rate": 0.02},
        {"pair": "EURUSD", "notional": 1e6, "end": end.ISO(), "strike": 1.2},
    )
    nightly = 2, ql.Following, ql.TARGET(), False, ql.RateAveraging.Compound, 3, 1
    amortising = ql.FixedRateLeg(years, THIRTY_360, [1e6, 7.5e5, 5e5], [0.03])
    exchanges = [ql.SimpleCashFlow(*flow) for flow in zip((-1e6, 2.5e5, 2.5e5, 5e5), years, strict=True)]
    cases = {
        "swap": ([terms | {"side": "pay"}], swap),
        "swap ON": (
            [
                terms
                | {"side": "Receive", "index": "ON", "payment_lag": 2, "lookback": 3, "lockout": 1, "spread": 0.001}
            ],
            ql.OvernightIndexedSwap(-1, 1e6, years, 0.02, ql.Actual360(), ql.Estr(flat(0.02)), 0.001, *nightly),
        ),
        "leg": (
            [
                common | {"side": "pay", "rate": 0.03, "final_notional": 5e5, "exchange_notional": "yes"},
                common | {"side": "receive", "index": "6M", "gearing": 2},
            ],
            ql.Swap([*amortising, *exchanges], ql.IborLeg([1e6], half_years, euribor, gearings=[2.0])),
        ),
        "swaption": (
            [terms | {"side": "sell", "option": "payer", "settlement": "cash"}],
            qlext.Trade(swaption(swap, ql.Settlement.Cash, ql.Settlement.CollateralizedCashPrice), -1),
        ),
        "bermudan_swaption": (
            [terms | {"side": "buy", "option": "payer"}],
            ql.Swaption(swap, ql.BermudanExercise(fixing_dates(swap))),
        ),
        "cap": ([terms | {"side": "buy"}], ql.Cap(swap.floatingLeg(), [0.02])),
        "floor": ([terms | {"side": "sell"}], qlext.Trade(ql.Floor(swap.floatingLeg(), [0.02]), -1)),
        "fx_forward": ([fx | {"side": "sell"}], fx_forward(end - now(), 1.2, long=False)),
        "fx_swap": (
            [fx | {"side": "buy", "start": start.ISO(), "far_strike": 1.25}],
            [fx_forward(start - now(), 1.2), fx_forward(end - now(), 1.25, long=False)],
        ),
        "fx_option": (
            [fx | {"side": "buy", "option": "put"}],
            qlext.Trade(fx_option(1.2, end - now(), ql.Option.Put), 1e6),
        ),
    }
    rows = [
        {"id": name, "netting_set": name, "type": name.split()[0]} | row
        for name, (lines, _) in cases.items()
        for row in lines
    ]
    sets = "".join(f'netting_sets."{name}".counterparty.hazard = 0.02\n' for name in cases)
    results = qlext.run_job(small_job(tmp_path, GAUSSIAN + "model.fx.EURUSD.volatility = 0.1\n" + sets, *rows)).results
    for name, (_, trade) in cases.items():
        expected = engine_of(gaussian_process()).calculate(qlext.NettingSet([trade], CREDIT))
        assert results[name].figures() == pytest.approx(expected.figures(), rel=1e-8, abs=1e-7), name


def test_a_seasoned_mark_to_market_swap_takes_its_fixings_from_the_file(tmp_path):
    row = {
        "id": "m",
        "type": "mtm_swap",
        "side": "receive",
        "pair": "EURUSD",
        "notional": 1e6,
        "start": "2024-12-16",
        "end": "2026-12-16",
        "index": "6M",
        "index_2": "6M",
    }
    ql.ExchangeRateManager.instance().clear()
    result = qlext.run_job(small_job(tmp_path, GAUSSIAN + "model.fx.EURUSD.volatility = 0.1\n" + SET, row)).results["a"]
    # Each leg is worth its notional and running coupon on the next reset date.
    days = ql.Date(16, 6, 2025) - now()
    expected = 1.1e6 * (1 + 0.02 * 182 / 360) * np.exp(-0.02 * days / 365) - 1.25e6 * (1 + 0.04 * 182 / 360) * np.exp(
        -0.04 * days / 365
    )
    assert result.npv == pytest.approx(expected, abs=1e-8 * NOTIONAL)


def test_every_term_and_analysis_equals_the_python_api(tmp_path):
    text = (
        GAUSSIAN
        + SET
        + """
model.fx.USDEUR = { volatility = [0.1, 0.12], times = [1.0] }
model.forward_horizon = 5
own = { hazard = 0.01, recovery = 0.3 }
report = { by_trade = true, sensitivities = true, incremental = "trades.csv", var_horizon = "6M", var_quantile = 0.95 }
netting_sets.a.funding = { borrowing_spread = 0.01, lending_spread = 0.005 }
[netting_sets.a.collateral]
threshold = 1e4
own_threshold = inf
minimum_transfer = 100
independent_amount = 50
margin_period_days = 10
close_out = "after_default"
[netting_sets.a.wrong_way]
intensity = { x0 = 0.01, speed = 0.3, level = 0.01, volatility = 0.1 }
correlation = { "FX:EUR" = 0.3 }
fx_jumps.EUR = 0.1
"""
    )
    job = qlext.run_job(small_job(tmp_path, text, FORWARD))
    engine = engine_of(
        gaussian_process(fx_volatilities={"EUR": qlext.PiecewiseConstant((0.1, 0.12), (1.0,))}, forward_horizon=5)
    )
    terms = {
        "collateral": qlext.Collateral(
            1e4,
            own_threshold=np.inf,
            minimum_transfer=100,
            independent_amount=50,
            margin_period_days=10,
            close_out="after_default",
        ),
        "funding": qlext.Funding(0.01, 0.005),
        "wrong_way": qlext.WrongWayRisk(qlext.CirProcess(0.01, 0.3, 0.01, 0.1), {"FX:EUR": 0.3}, {"EUR": 0.1}),
    }
    book = qlext.NettingSet({"f": fx_forward("2Y")}, CREDIT, qlext.Credit(0.01, 0.3), **terms)
    assert job.results["a"].figures() == pytest.approx(engine.calculate(book).figures(), rel=1e-8)
    assert job.tables["cva_by_trade"].to_numpy() == pytest.approx(qlext.cva_by_trade(engine, book).to_numpy(), rel=1e-8)
    assert job.tables["sensitivities"].to_numpy() == pytest.approx(
        qlext.cva_sensitivities(engine, book).to_numpy(), abs=1e-7
    )
    assert job.tables["incremental"]["cva"].iloc[0] == pytest.approx(
        qlext.IncrementalCva(engine, book).calculate(fx_forward("2Y")).cva
    )
    assert job.tables["cva_var"]["var"].iloc[0] == pytest.approx(qlext.cva_var(engine, book, "6M", 0.95).var)


def risk_process(model):
    return qlext.FxRiskProcess(two_currency_process().market, fx_models={"EURUSD": model})


RISK = 'model.type = "fx_risk"\nmodel.rates.default.type = "deterministic"\n'
MODELS = {
    RISK + "model.fx.EURUSD = { speed = 0.3, level = 0.1, volatility = 0.1 }\n": lambda: risk_process(
        qlext.OuFxProcess(1.1, 0.3, 0.1, 0.1)
    ),
    RISK + 'model.fx.EURUSD = { type = "gbm", growth = 0.03, volatility = 0.1 }\n': lambda: risk_process(
        qlext.GbmFxProcess(1.1, 0.03, 0.1)
    ),
    RISK + 'model.fx.EURUSD = { method = "kalman", history = { path = "ecb_rates.csv", column = "USD" } }\n': lambda: (
        risk_process(qlext.calibrate_ou(qlext.read_series("ecb_rates.csv", "USD")[:"2025-01-15"], "kalman").model)
    ),
    'model.type = "heston_cir_cir"\nmodel.variance = { x0 = 0.01, speed = 1, level = 0.02, volatility = 0.3 }\n'
    "model.domestic_rate = { x0 = 0.02, speed = 0.2, level = 0.03, volatility = 0.1 }\n": lambda: (
        qlext.HestonCirCirProcess(
            1.1, qlext.CirProcess(0.01, 1, 0.02, 0.3), qlext.CirProcess(0.02, 0.2, 0.03, 0.1, 0.04), 0.02, pair="EURUSD"
        )
    ),
}


@pytest.mark.parametrize("text", MODELS, ids=["ou", "gbm", "history", "heston"])
def test_every_model_equals_the_python_api_also_when_saved(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header, *rows = qlext.example_file("ecb_rates.csv").read_text().splitlines()
    (tmp_path / "ecb_rates.csv").write_text("\n".join([header, *(row for row in rows if row >= "2022")]))
    process = MODELS[text]()
    expected = engine_of(process).calculate(qlext.NettingSet([fx_forward("2Y")], CREDIT)).figures()
    qlext.save_model(process, tmp_path / "model.json")
    for model in (text, 'model.saved = "model.json"\n'):
        assert qlext.run_job(small_job(tmp_path, model + SET, FORWARD)).results["a"].figures() == pytest.approx(
            expected, rel=1e-8
        )
