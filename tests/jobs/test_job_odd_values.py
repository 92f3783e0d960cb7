"""Any value in a job's files gives a result or a clear error."""

import collections
import json
import shutil
import tomllib
import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from resave import edit

import qlext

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
