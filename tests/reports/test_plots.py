import dataclasses
import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.font_manager import findfont
from matplotlib.ft2font import FT2Font
from support import CREDIT, cva, fx_forward, fx_option, heston, two_currency_process

import qlext
from qlext.reports.plots import chart

NAMES = ["=1+1", "<b>x</b>", "$\\frac$", "_x"]


@pytest.fixture
def profile():
    return qlext.CvaEngine(two_currency_process(), 32, grid="3M", quantiles=(0.6, 0.7, 0.8)).calculate(
        qlext.NettingSet([fx_forward("1Y")], CREDIT)
    )


def legend_of(figure):
    """Each entry's text, and how its line looks."""
    legend = next(axes.get_legend() for axes in figure.axes if axes.get_legend())
    looks = [(line.get_color(), line.get_linestyle()) for line in legend.get_lines()]
    return [text.get_text().strip() for text in legend.get_texts()], [(to_hex(colour), dash) for colour, dash in looks]


def test_names_stay_text(profile, tmp_path):
    bars = qlext.plot(pd.DataFrame({"allocated": range(4)}, NAMES), tmp_path / "bars.svg")
    assert [label.get_text() for label in bars.axes[0].get_yticklabels()] == NAMES
    assert legend_of(qlext.plot(dict.fromkeys(NAMES, profile), tmp_path / "lines.png"))[0] == NAMES


def test_no_two_named_lines_look_alike(profile):
    assert len(set(legend_of(qlext.plot(profile))[1])) == 5
    names, looks = legend_of(qlext.plot({number: dataclasses.replace(profile, cva=number) for number in range(30)}))
    assert names == [*map(str, range(29, 17, -1)), "18 more with less CVA"]
    assert len(set(looks)) == 13


def test_a_name_gets_a_font_that_has_its_letters_or_a_warning(monkeypatch, tmp_path):
    """Matplotlib's own STIX font has this letter, and its default font has not."""
    fonts = [FT2Font(findfont("STIXGeneral"))]
    monkeypatch.setattr(chart, "_installed_fonts", lambda: fonts)
    monkeypatch.setattr(chart, "_family_with", chart._family_with.__wrapped__)
    with pytest.warns(qlext.QlextWarning, match="cannot draw '中国银行'; install a font") as caught:
        figure = qlext.plot(pd.DataFrame({"change": [1, 2]}, ["\u24b6", "中国银行"]), tmp_path / "bars.png")
    assert len(caught) == 1
    assert figure.axes[0].get_yticklabels()[0].get_fontfamily()[-1] == "STIXGeneral"


@functools.cache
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
