"""What a notebook shows of a result."""

import dataclasses
import inspect
import re
from xml.etree import ElementTree

import pytest
from support import cva, fx_forward, two_currency_process

import qlext
from qlext.display import ShownAsTable


def cells(result):
    """The text of each row of its tables, by the row's first cell. The page must be well formed."""
    rows = [[cell.text or "" for cell in row] for row in ElementTree.fromstring(result._repr_html_()).iter("tr")]
    return {first: rest for first, *rest in rows}


def number(text):
    return float(text.replace(",", ""))


def test_figures_stand_beside_their_errors_and_names_stay_text():
    name = "<script>alert(1)</script> & $5m_$"
    result = cva(two_currency_process(), {name: fx_forward()}, 64)
    shown = cells(result)
    assert list(map(number, shown["cva"])) == pytest.approx([result.cva, result.cva_error], rel=1e-4)
    assert number(shown[name][0]) == pytest.approx(result.npv, rel=1e-4)
    assert "cva_error" not in shown
    assert len(shown) < 60 < len(result.profile)


def test_what_an_engine_does_not_give_is_left_out():
    assert cells(qlext.PricingResult(0.0123456, delta=1234567.8)) == {
        "": ["value", "standard error"],
        "npv": ["0.012346", "0"],
        "delta": ["1,234,568", "0"],
    }


def test_a_job_shows_its_totals_and_each_netting_set(job):
    result = qlext.run_job(job, paths=32)
    shown = cells(result)
    assert number(shown["cva"][0]) == pytest.approx(result.summary()["cva"], rel=1e-4)
    assert result.results.keys() <= shown.keys()


def test_every_result_class_has_a_table():
    results = [name for name in qlext.__all__ if re.search("(Result|Calibration|Study|Backtest)$", name)]
    assert [name for name in results if not issubclass(getattr(qlext, name), ShownAsTable)] == []
    shown = [cls for _, cls in inspect.getmembers(qlext, inspect.isclass) if issubclass(cls, ShownAsTable)]
    assert all(map(dataclasses.is_dataclass, shown))
