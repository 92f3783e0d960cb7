"""What needs a newer QuantLib says which. compare_versions.py runs jobs on the older ones themselves."""

import pytest
import QuantLib as ql
from job_files import refusal, table, write_job

from qlext.versions import has_quantlib


@pytest.mark.parametrize(
    ("installed", "has_it"), [("1.9", False), ("1.41", False), ("1.42.1", True), ("1.100-rc", True)]
)
def test_versions_compare_as_numbers(installed, has_it, monkeypatch):
    monkeypatch.setattr(ql, "__version__", installed)
    assert has_quantlib("1.42") == has_it


def test_a_job_names_the_trade_and_the_version_that_it_needs(tmp_path, monkeypatch):
    swap = {"id": "odd", "type": "swap", "side": "pay", "currency": "EUR", "notional": "1m", "rate": 0.02}
    terms = {"start": "2025-02-17", "end": "2027-01-18", "index": "EURIBOR-6M", "stub_index": "EURIBOR-3M"}
    job = write_job(tmp_path, trades=table(swap | terms))
    monkeypatch.setattr(ql, "__version__", min(ql.__version__, "1.43"))
    assert "trade 'odd': a stub_index needs QuantLib 1.44 or later" in refusal(job)
