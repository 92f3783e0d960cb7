"""Compare the mean-reversion estimators on an FX history, or on the embedded ECB rates."""

import argparse
import json
import math
from typing import Any

import pandas as pd

from qlext.analysis.ou_studies import backtest_cone
from qlext.calibration.ou import METHODS, OuCalibration, calibrate_ou
from qlext.errors import blame
from qlext.files.embedded import example_file
from qlext.files.series import read_series
from qlext.files.sheets import UNITS, ReadOptions
from qlext.reports.plots import plot


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="CSV or xlsx (default: dollars per euro, from the ECB)")
    parser.add_argument("--column", metavar="NAME")
    parser.add_argument("--method", choices=METHODS, metavar="M", help=f"only this one of: {', '.join(METHODS)}")
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")
    parser.add_argument("--chart", metavar="FILE", help="the cone chart (default: cone.png, unless --json)")
    reading = parser.add_argument_group("for an ambiguous file")
    reading.add_argument("--dayfirst", action=argparse.BooleanOptionalAction)
    reading.add_argument("--decimal", choices=(".", ","), metavar="MARK")
    reading.add_argument("--units", choices=tuple(UNITS))
    reading.add_argument("--duplicates", choices=("first", "last"))
    reading.add_argument("--sheet")
    reading.add_argument("--encoding")


def run(arguments: argparse.Namespace) -> None:
    is_embedded = arguments.file is None
    path, column = (
        (example_file("ecb_rates.csv"), arguments.column or "USD")
        if is_embedded
        else (arguments.file, arguments.column)
    )
    history = read_series(path, column, **{name: getattr(arguments, name) for name in ReadOptions.__dataclass_fields__})
    with blame(str(path)):
        fits = {
            method: calibrate_ou(history, method) for method in ([arguments.method] if arguments.method else METHODS)
        }
    first, rows = next(iter(fits.values())), {method: _figures(fit, history) for method, fit in fits.items()}
    if chart := arguments.chart or (None if arguments.json else "cone.png"):
        plot(fits, chart)
    start, end = (f"{date:%Y-%m-%d}" for date in history.index[[0, -1]])
    if arguments.json:
        described = {
            "column": history.name,
            "observations": len(history),
            "start": start,
            "end": end,
            "spot": history.iloc[-1],
        }
        print(json.dumps(described | {"verdict": first.verdict, "methods": rows}))
        return
    source = " per euro (source: ECB)" if is_embedded else ""
    print(f"{history.name}{source}: {len(history):,} values from {start} to {end}, last {history.iloc[-1]:g}\n")
    table = pd.DataFrame.from_dict(rows, orient="index").drop(columns=["level", "speed_interval", "mean_reverting"])
    print(table.astype(float).to_string(float_format="{:.4f}".format, na_rep="none"))
    print(f"\n{first.verdict.capitalize()}.\nBreaches are of the 95% cone, averaged over horizons.\nChart: {chart}")


def _figures(fit: OuCalibration, history: pd.Series) -> dict[str, Any]:
    model = fit.model
    figures = {name: float(getattr(model, name)) for name in ("speed", "level", "volatility", "long_run_spot")}
    figures["breaches"] = float(backtest_cone(model, history).table["breaches"].mean())
    half_life = model.half_life if math.isfinite(model.half_life) else None
    return figures | {
        "half_life": half_life,
        "speed_interval": fit.speed_interval,
        "mean_reverting": fit.mean_reverting,
    }
