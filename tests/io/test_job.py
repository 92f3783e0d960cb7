import collections
import functools
import json
import shutil
import tomllib
import warnings

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from resave import STYLES, resave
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


@functools.cache
def clean_figures():
    return qlext.run_job(qlext.example_file("job/job.toml"), 32).results["main"].figures()


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.filterwarnings("error::qlext.QlextWarning")
def test_resaved_tables_give_the_clean_result(style, job):
    for table in job.parent.glob("*.csv"):
        if table.stem != "fx_spots" or style not in ("percent", "basis points"):
            resave(table, style)
    assert qlext.run_job(job, 32).results["main"].figures() == pytest.approx(clean_figures(), rel=1e-7)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("job.toml", "reversion", "reversoin", "model.rates.default.reversoin is unknown.*Did you mean 'reversion'"),
        ("job.toml", "seed = 1", 'seed = "one"', "simulation.seed is 'one'; give a whole number"),
        ("job.toml", "version = 1", "version = 2", "version is 2.*upgrade"),
        ("job.toml", "[files]", "[files", "line 7.*TOML"),
        ("job.toml", '"DEALER"', '"DAELER"', "netting_sets.main.*Did you mean 'DEALER'"),
        ("job.toml", '"ois.csv"\n', '"gone.csv"\n', "cannot read .*gone.csv"),
        ("job.toml", "reversion = 0.03", "volatility = 0.01", "maturity is not used when the volatility is given"),
        ("trades.csv", "far_strike", "barrier", "trades.csv, row 1: the column 'barrier' is unknown"),
        (
            "trades.csv",
            "1.26,,",
            "1.26,1.3,",
            "row 6, trade 'eurusd_forward': far_strike is 1.3, but this fx_forward does not use it",
        ),
        ("trades.csv", "gbp_swap", "usd_swap", "row 3, trade 'usd_swap': its id is also in .*row 2"),
        ("trades.csv", "fx_forward", "fx_froward", "Did you mean 'fx_forward'"),
        ("trades.csv", ",3M,3M", ",6M,3M", "USD has swap quotes for 3M but not 6M"),
        ("trades.csv", "receive,USD", "receive,JPY", "trade 'usd_swap': the market has no discount curve for JPY"),
        ("fixings.csv", "USD-3M,2021-06-28", "USD-3M,2021-06-25", "trade 'usd_swap'.*fixing of 2021-06-28 is missing"),
        ("ois.csv", "USD,2D,3M", "USD,2D,1Y", "ois.csv, row 5: USD 2D 1Y is also in row 3.*duplicates"),
        ("ois.csv", "term", "tenr", "ois.csv, row 1: the column 'term' is missing"),
        ("cds.csv", "0.0035", "0.0001", "cds.csv: DEALER: the 3Y CDS spread of 1 bp needs a negative hazard"),
        (
            "cds.csv",
            "DEALER,USD,3Y",
            "Dealer.,USD,3Y",
            "cds.csv, row 3: the name 'Dealer.' is 'DEALER' in an earlier row",
        ),
        ("swaption_vols.csv", "USD,", "US,", "swaption_vols.csv, row 2: currency is 'US'"),
        ("correlations.csv", "IR:EUR,0.6", "IR:EUR,-0.99", "correlations.csv: .*smallest eigenvalue"),
    ],
)
def test_faults_name_their_place(name, old, new, message, job):
    edit(job.with_name(name), old, new)
    with pytest.raises(qlext.InputError, match=message):
        qlext.run_job(job, 32)


def test_percent_without_signs_needs_the_option_and_one_outlier_draws_a_warning(job):
    table = resave(job.with_name("fx_vols.csv"), "percent")
    table.write_text(table.read_text().replace("%", ""))
    with pytest.raises(qlext.InputError, match=r"fx_vols.csv, row 2: .*580.0%.*Set units"):
        qlext.run_job(job, 32)
    edit(job, '"fx_vols.csv"', '{ path = "fx_vols.csv", units = "percent" }')
    edit(job.with_name("deposits.csv"), "source\n", "source\nUSD,2D,1W,3.5,\n")
    with pytest.warns(qlext.QlextWarning, match="deposits.csv, row 2: rate '3.5' is read as 350.0%"):
        result = qlext.run_job(job, 32)
    assert result.results["main"].figures() == pytest.approx(clean_figures())
    assert len(result.warnings) == 1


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
        risk_process(
            qlext.calibrate_ou(
                qlext.read_series(qlext.example_file("ecb_rates.csv"), "USD")[:"2025-01-15"], "kalman"
            ).model
        )
    ),
    'model.type = "heston_cir_cir"\nmodel.variance = { x0 = 0.01, speed = 1, level = 0.02, volatility = 0.3 }\n'
    "model.domestic_rate = { x0 = 0.02, speed = 0.2, level = 0.03, volatility = 0.1 }\n": lambda: (
        qlext.HestonCirCirProcess(
            1.1, qlext.CirProcess(0.01, 1, 0.02, 0.3), qlext.CirProcess(0.02, 0.2, 0.03, 0.1, 0.04), 0.02, pair="EURUSD"
        )
    ),
}


@pytest.mark.parametrize("text", MODELS, ids=["ou", "gbm", "history", "heston"])
def test_every_model_equals_the_python_api_also_when_saved(text, tmp_path):
    shutil.copy(qlext.example_file("ecb_rates.csv"), tmp_path)
    expected = engine_of(MODELS[text]()).calculate(qlext.NettingSet([fx_forward("2Y")], CREDIT)).figures()
    qlext.save_model(MODELS[text](), tmp_path / "model.json")
    for model in (text, 'model.saved = "model.json"\n'):
        assert qlext.run_job(small_job(tmp_path, model + SET, FORWARD)).results["a"].figures() == pytest.approx(
            expected, rel=1e-8
        )


def test_a_job_repeats_exactly_on_the_model_that_its_report_saved(job):
    first = qlext.run_job(job, 32, report=True)
    qlext.write_report(first, job.parent / "out")
    text = job.read_text()
    job.write_text(
        text[: text.index("[model.rates")]
        + '[model]\nsaved = "out/calibrated_model.json"\n'
        + text[text.index("[simulation]") :]
    )
    assert qlext.run_job(job, 32).results["main"].figures() == first.results["main"].figures()


def test_burrins_model_and_an_opt_in_repair(job):
    edit(job, 'type = "hull_white"', 'type = "burrin"')
    edit(job, "reversion = 0.03", 'method = "bootstrap"')
    edit(job, "[model.rates.default]", "[model]\nrepair_correlation = true\n[model.rates.default]")
    edit(job.with_name("correlations.csv"), "IR:EUR,0.6", "IR:EUR,-0.5")
    with pytest.warns(qlext.QlextWarning, match="cannot reach"):
        fits = qlext.run_job(job, 32).fits
    assert fits["correlation repair"]["error"].abs().max() > 0.01
    assert fits["USD swaptions"].query("fitted")["error"].abs().max() < 1e-9


ODD_VALUES = [
    "0",
    "-1",
    "1e300",
    "nan",
    "inf",
    '""',
    '"x"',
    '"0D"',
    '"999Y"',
    "[]",
    '["x"]',
    "[[1]]",
    "{}",
    "true",
    "1999-01-01",
]
KEYS = [
    *(f"simulation.{key}" for key in ("paths", "seed", "grid", "grid.3M", "quantiles", "sequence")),
    *(
        f"model.rates.USD.{key}"
        for key in ("reversion", "volatility", "times", "slopes", "maturity", "tolerance", "strike_offset", "index")
    ),
    *(f"model.{key}" for key in ("saved", "forward_horizon", "fx.EURUSD.volatility", "fx.X.volatility")),
    *(f"netting_sets.main.{key}" for key in ("collateral.threshold", "wrong_way.fx_jumps.EUR", "wrong_way.intensity")),
    *(
        "valuation_date",
        "base_currency",
        "currencies",
        "own.hazard",
        "curves.USD.swap_fixed_tenor",
        "files.ois.encoding",
        "report.var_horizon",
    ),
]


def result_or_clear_error(job):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qlext.QlextWarning)
        try:
            assert np.isfinite(list(qlext.run_job(job).results["main"].figures().values())).all()
        except qlext.InputError as error:
            assert ".toml" in str(error) or ".csv" in str(error) or "cannot read" in str(error)


def inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {inline(item)}" for key, item in value.items()) + "}"
    return (
        value.text
        if isinstance(value, Raw)
        else value.isoformat()
        if hasattr(value, "isoformat")
        else json.dumps(value)
    )


Raw = collections.namedtuple("Raw", "text")


def small_copy(factory):
    job = shutil.copytree(qlext.example_file("job/job.toml").parent, factory.mktemp("odd") / "job") / "job.toml"
    edit(job, "paths = 16384", 'paths = 32\ngrid = "5Y"')
    edit(job, 'tolerance = "1Y"', "tolerance = 0")
    return job


@given(st.sampled_from(KEYS), st.sampled_from(ODD_VALUES))
@settings(max_examples=40)
def test_any_value_in_the_job_file_gives_a_result_or_a_clear_error(tmp_path_factory, key, value):
    job = small_copy(tmp_path_factory)
    *path, last = key.split(".")
    document = table = tomllib.loads(job.read_text())
    for name in path:
        table[name] = (
            table[name] if isinstance(table.get(name), dict) else {"path": table[name]} if name == "ois" else {}
        )
        table = table[name]
    table[last] = Raw(value)
    job.write_text("\n".join(f"{name} = {inline(item)}" for name, item in document.items()))
    result_or_clear_error(job)


@given(
    st.data(),
    st.sampled_from(
        ["", "0", "-1", "1e300", "5", "x", "0D", "999Y", "ON", "1950-01-01", "2190-01-01", "JPY", "USDJPY"]
    ),
)
@settings(max_examples=40)
def test_any_cell_in_a_table_gives_a_result_or_a_clear_error(tmp_path_factory, data, cell):
    job = small_copy(tmp_path_factory)
    table = data.draw(st.sampled_from([job.with_name("trades.csv")] * 4 + sorted(job.parent.glob("*.csv"))))
    rows = [line.split(",") for line in table.read_text().splitlines()]
    rows[data.draw(st.integers(1, min(len(rows) - 1, 7)))][data.draw(st.integers(0, len(rows[0]) - 2))] = cell
    table.write_text("\n".join(map(",".join, rows)))
    result_or_clear_error(job)
