import errno
import os
import pickle
import signal
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from support import (
    CREDIT,
    cva,
    fx_forward,
    fx_option,
    heston,
    two_currency_process,
)

import qlext
from qlext.files.output import write_files

NAMES = ["=1+1", "<b>x</b>", "$\\frac$"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_in_tables_page_and_charts(job, tmp_path):
    trades = job.with_name("trades.csv")
    for old, name in zip(("usd_swap", "gbp_swap", "eur_swap"), NAMES, strict=True):
        trades.write_text(trades.read_text().replace(f"\n{old}", f"\n{name}"))
    job.write_text(job.read_text().replace("netting_sets.main", "netting_sets.'<b>$\\frac$'"))
    result = qlext.run_job(job, 32, report=True)
    qlext.write_report(result, tmp_path / "out")
    assert pd.read_csv(tmp_path / "out" / "cva_by_trade.csv")["trade"][:3].tolist() == ["'=1+1", *NAMES[1:]]
    page = Page((tmp_path / "out" / "report.html").read_text())
    assert set(NAMES) <= set(page.texts)
    assert not {"b", "script", "link"} & page.tags
    assert [link[:15] for link in page.links] == ["data:image/png;"] * 3
    bars = qlext.plot(result.tables["cva_by_trade"].droplevel(0), tmp_path / "bars.svg")
    assert set(NAMES) <= {label.get_text() for label in bars.axes[0].get_yticklabels()}
    lines = qlext.plot(dict.fromkeys([*NAMES, "_x"], *result.results.values()), tmp_path / "lines.png")
    assert [text.get_text().strip() for text in lines.axes[0].get_legend().get_texts()] == [*NAMES, "_x"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failure_while_writing_leaves_the_earlier_report(failure, job, tmp_path, monkeypatch):
    qlext.write_report(qlext.run_job(job, 32, report=True), tmp_path / "out")
    before, later, calls = contents(tmp_path / "out"), qlext.run_job(job, 64), []

    def fail_on_the_third_file(_):
        calls.append(1)
        if len(calls) == 3:
            raise failure

    monkeypatch.setattr(os, "fsync", fail_on_the_third_file)
    with pytest.raises((KeyboardInterrupt, qlext.InputError)):
        qlext.write_report(later, tmp_path / "out")
    assert contents(tmp_path / "out") == before


def test_an_interrupt_while_moving_files_waits_for_the_last(tmp_path, monkeypatch):
    move = os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (move(*paths), signal.raise_signal(signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path / "out", {"a": "1", "b": "2"})
    assert contents(tmp_path / "out") == {"a": b"1", "b": b"2"}


def test_a_new_report_removes_its_stale_tables_and_nothing_else(job, tmp_path):
    qlext.write_report(qlext.run_job(job, 32, report=True), tmp_path / "out")
    (tmp_path / "out" / "notes.txt").write_text("mine")
    qlext.write_report(qlext.run_job(job, 32), tmp_path / "out")
    assert {"notes.txt", "cva_by_trade.csv"} & contents(tmp_path / "out").keys() == {"notes.txt"}


def test_a_report_never_replaces_an_input(job):
    job.with_name("trades.csv").rename(job.with_name("summary.csv"))
    job.write_text(job.read_text().replace("trades.csv", "summary.csv"))
    with pytest.raises(qlext.InputError, match="own input"):
        qlext.write_report(qlext.run_job(job, 32), job.parent)


def history():
    return qlext.read_series(qlext.example_file("ecb_rates.csv"), "USD")["2014":]


def forward_set():
    return qlext.NettingSet(
        [fx_forward("1Y")], CREDIT, wrong_way=qlext.WrongWayRisk(qlext.CirProcess(0.01, 0.3, 0.01, 0.1))
    )


def hedge_backtest():
    market = pd.DataFrame(
        {"spot": 105.0, "domestic_rate": 0.03, "foreign_rate": 0.01, "1M": np.linspace(0.1, 0.2, 6)},
        pd.bdate_range("2025-01-15", periods=6),
    )
    return qlext.backtest_hedge(heston(), {"call": fx_option(105.0, 7)}, market, 32)


def surface():
    return qlext.MixedMcFxEngine(heston(), 64).surface([100, 110], [0.5, 1.0])


RESULTS = {
    "profile": lambda: cva(two_currency_process(), [fx_forward("1Y")], 32),
    "empty profile": lambda: cva(two_currency_process(), [], 32),
    "closed form": lambda: qlext.AnalyticCvaEngine(two_currency_process()).calculate(
        qlext.NettingSet([fx_forward("1Y")], CREDIT)
    ),
    "sensitivities": lambda: qlext.cva_sensitivities(qlext.CvaEngine(two_currency_process(), 32), forward_set()),
    "var": lambda: qlext.cva_var(qlext.CvaEngine(two_currency_process(), 32), forward_set(), "6M"),
    "fit": lambda: qlext.repair_correlation({("a", "b"): 0.9, ("a", "c"): 0.9, ("b", "c"): -0.9}),
    "surface": surface,
    "smile fit": lambda: qlext.calibrate_heston(surface().quotes(), heston(), free=["x0"], paths=64),
    "hedge": lambda: qlext.simulate_hedge(heston(), {"call": fx_option(105.0, 7)}, 64),
    "hedge backtest": hedge_backtest,
    "cone": lambda: qlext.calibrate_ou(history()),
    "parity": lambda: qlext.calibrate_ou_to_forwards({"1Y": 1.1, "2Y": 1.15}, 0.1, spot=1.0),
    "cone backtests": lambda: dict.fromkeys("ab", qlext.backtest_cone(qlext.calibrate_ou(history()).model, history())),
    "rolling": lambda: qlext.rolling_ou(history(), "least_squares", step="1Y"),
    "bias": lambda: qlext.ou_bias_study(qlext.OuFxProcess(1, 0.4, 0, 0.1), 20),
    "diagnostics": lambda: qlext.ou_diagnostics(history()),
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_can_be_drawn_and_pickled(name, tmp_path):
    result = RESULTS[name]()
    assert all(axes.has_data() for axes in qlext.plot(result, tmp_path / "chart.png").axes)
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")
    assert type(pickle.loads(pickle.dumps(result))) is type(result)
