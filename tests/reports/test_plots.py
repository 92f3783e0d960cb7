import dataclasses
import functools
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.dates import date2num
from matplotlib.font_manager import findfont
from matplotlib.ft2font import FT2Font
from support import CREDIT, cva, fx_forward, fx_option, heston, two_currency_process

import qlext
from qlext.reports.plots import chart

NAMES = ["=1+1", "<b>x</b>", "$\\frac$", "_x"]


@pytest.fixture(autouse=True)
def closed_figures():
    """Once anything has imported pyplot, it keeps each figure that `plot` does not save."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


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
    figure = qlext.plot(result)
    assert all(axes.has_data() for axes in figure.axes)
    figure.set_layout_engine("none")  # it would draw everything twice
    figure.savefig(tmp_path / "chart.png", dpi=30)
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")
    assert type(pickle.loads(pickle.dumps(result))) is type(result)


Z = 1.959963984540054  # the normal quantile at 97.5%
OU, GBM = qlext.OuFxProcess(0.9, 0.3, -0.2, 0.15), qlext.GbmFxProcess(0.9, -0.03, 0.12)


def lines_of(figure):
    """By label: a line, and the unnamed ones that follow it."""
    found = []
    for line in figure.axes[0].get_lines():
        if line.get_label().startswith("_child"):
            found[-1].append(line)
        else:
            found.append([line])
    return {lines[0].get_label(): lines for lines in found}


def test_cones_are_the_closed_forms_each_in_its_own_colour(tmp_path):
    figure = qlext.plot({"US$ per A$": OU, "_$\\frac$": GBM}, tmp_path / "cones.svg")
    assert legend_of(figure)[0] == ["US$ per A$", "_$\\frac$"]
    ou, gbm = lines_of(figure).values()
    t = ou[0].get_xdata()
    assert (t[0], t[-1]) == pytest.approx((0, 10))
    for lines, mean, variance in (
        (ou, -0.2 * (1 - np.exp(-0.3 * t)), 0.15**2 * (1 - np.exp(-0.6 * t)) / 0.6),
        (gbm, (-0.03 - 0.12**2 / 2) * t, 0.12**2 * t),
    ):
        for line, score in zip(lines, (0, -Z, Z), strict=True):
            assert line.get_ydata() == pytest.approx(0.9 * np.exp(mean + score * np.sqrt(variance)), rel=1e-12)
    assert [{to_hex(line.get_color()) for line in lines} for lines in (ou, gbm)] == [{to_hex("C0")}, {to_hex("C1")}]


def test_a_history_brings_its_quantiles_and_forwards_start_at_its_end():
    spots = pd.Series(np.exp(np.random.default_rng(1).normal(0, 0.03, 48).cumsum()))
    spots.index = pd.date_range("2010-01-31", periods=48, freq="ME", tz="UTC")
    forwards = pd.Series({"2Y": 0.8, "6M": 0.9, "1Y": np.nan})
    lines = lines_of(qlext.plot({"GBM": qlext.calibrate_gbm(spots), "spots": spots[::-1], "quoted": forwards}))
    assert list(lines) == ["spots", "spots: quantiles", "quoted", "GBM"]
    end = date2num(spots.index[-1])
    ratios = [np.log(spots / spots.shift(months)).quantile([0.025, 0.975]) for months in (1, 3, 6, 12)]
    days, marks = lines["spots: quantiles"][0].get_xydata().T
    assert marks == pytest.approx(spots.iloc[-1] * np.exp(np.array(ratios).T.ravel()))
    assert (days - end) / 365.25 == pytest.approx([1 / 12, 0.25, 0.5, 1] * 2, rel=0.01)
    assert lines["quoted"][0].get_xydata() - [end, 0] == pytest.approx(np.array([[365.25 / 2, 0.9], [730.5, 0.8]]))


def test_each_fit_starts_where_its_own_history_ends():
    early, late = (qlext.calibrate_ou(history()[:end], "least_squares") for end in ("2019", "2023"))
    parity = qlext.calibrate_ou_to_forwards({"1Y": 1.1, "2Y": 1.15}, 0.1, spot=1.0)
    gbm = qlext.calibrate_gbm(late.history)
    lines = lines_of(qlext.plot({"early": early, "late": late, "parity": parity, "GBM": gbm}))
    assert list(lines) == ["USD", "forwards", "early", "late", "parity", "GBM"]
    assert len(lines["USD"][0].get_xdata()) == len(late.history)
    for label, end in (("early", "2019-12-31"), ("late", "2023-12-29"), ("GBM", "2023-12-29")):
        assert lines[label][0].get_xydata()[0, 0] == date2num(pd.Timestamp(end))


def test_gbm_fits_alone_show_their_tables():
    assert legend_of(qlext.plot({"a": {"b": qlext.calibrate_gbm(history())}}))[0] == ["market", "model"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (0.1, "'odd' is a float"),
        (pd.Series([1.0, 1.1, 1.2]), "'odd'.*no dates or tenors"),
        (pd.Series({"1Y": "n/a"}), "(?s)'odd'.*give numbers"),
        (pd.Series({2019: 1.0, 2020: 1.1}), "'odd'.*from 2019 to 2020 years"),
    ],
)
def test_what_cannot_stand_beside_a_cone_is_named(entry, message):
    with pytest.raises(qlext.InputError, match=message):
        qlext.plot({"OU": OU, "odd": entry})
