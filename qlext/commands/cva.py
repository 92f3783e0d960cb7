"""Calibrate and run a job file, or the embedded example: exposure and valuation adjustments."""

import argparse
import json
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from qlext.errors import InputError
from qlext.files.embedded import example_file
from qlext.jobs.run import JobResult, run_job
from qlext.reports.plots import plot
from qlext.reports.report import write_report

_LINES = {
    "cva": "CVA",
    "dva": "DVA",
    "bilateral_cva": "Bilateral CVA",
    "fva": "FVA",
    "effective_epe": "Effective EPE",
    "peak_pfe": "Peak PFE",
}
_MAX_PRINTED_ROWS = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", nargs="?", metavar="JOB.toml", help="default: the embedded example")
    parser.add_argument("--out", metavar="DIR", help="write an HTML report, CSV tables and JSON there")
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")
    parser.add_argument(
        "--chart", metavar="FILE", help="the exposure chart (default: exposure.png, unless --json or --out)"
    )
    parser.add_argument("--paths", type=int, help="in place of the job's")
    parser.add_argument("--seed", type=int, help="in place of the job's")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def run(arguments: argparse.Namespace) -> None:
    job = example_file("job/job.toml") if arguments.job is None else arguments.job
    with _executor(arguments.scheduler) as executor:
        result = run_job(job, arguments.paths, arguments.seed, report=arguments.out is not None, executor=executor)
    written = []
    if arguments.out is not None:
        write_report(result, arguments.out)
        written.append(f"Report: {arguments.out}/report.html")
    if chart := arguments.chart or (None if arguments.json or written else "exposure.png"):
        plot(result.results if len(result.results) > 1 else next(iter(result.results.values())), chart)
        written.append(f"Chart: {chart}")
    print(json.dumps(result.summary()) if arguments.json else "\n".join([*_summary(result), "", *written]))


def _summary(job: JobResult) -> Iterator[str]:
    yield job.title
    yield "As of {valuation_date}, in {currency}; {model}, {paths:,} paths, seed {seed}".format(**job.run)
    if job.fits:
        fitted = sum(int(table["fitted"].sum()) if "fitted" in table else len(table) for table in job.fits.values())
        yield f"Calibration: {fitted} of {sum(map(len, job.fits.values()))} quotes fitted"
    for name, result in job.results.items():
        yield f"\nNetting set {name} ({len(result.trade_npv):,} trades)\n  {'Value':<14}{result.npv:>z18,.2f}"
        figures = result.figures()
        yield from (
            f"  {label:<14}{figures[key]:>z18,.2f} +- {figures[f'{key}_error']:,.2f}"
            for key, label in _LINES.items()
            if figures[key] or key == "cva"
        )
    for name, table in job.tables.items():
        if name != "martingale":
            yield f"\n{name}\n{table.to_string(max_rows=_MAX_PRINTED_ROWS, float_format='{:z,.4f}'.format)}"


@contextmanager
def _executor(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; in a clone of qlext, run: pip install ".[dask]"') from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address} ({error}); check the address") from None
    with client:
        if not client.nthreads():
            raise InputError(f"the Dask scheduler at {address} has no workers; start one with: dask worker {address}")
        yield client.get_executor(pure=False)
