"""Calibrate and run a job file, or the embedded example: exposure and valuation adjustments."""

import argparse
import functools
import json
from contextlib import nullcontext
from pathlib import Path

from qlext.commands.cluster import dask_executor
from qlext.files.embedded import example_file
from qlext.jobs.run import run_checked
from qlext.reports.plots import check_chart, plot
from qlext.reports.report import PAGE, WORKBOOK, check_report_folder, write_report
from qlext.reports.terminal import summary_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", nargs="?", metavar="JOB.toml", help="default: the embedded example")
    parser.add_argument("--out", metavar="DIR", help="write an HTML report, a workbook, CSV tables and JSON there")
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")
    parser.add_argument(
        "--chart", metavar="FILE", help="the exposure chart (default: exposure.png, unless --json or --out)"
    )
    parser.add_argument("--paths", type=int, help="in place of the job's")
    parser.add_argument("--seed", type=int, help="in place of the job's")
    parser.add_argument(
        "--tolerance", type=float, metavar="SHARE", help="stop each netting set at this relative error, such as 0.005"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def run(arguments: argparse.Namespace) -> None:
    job = example_file("job/job.toml") if arguments.job is None else arguments.job
    folder, has_report = arguments.out, arguments.out is not None
    chart = arguments.chart or (None if arguments.json or has_report else "exposure.png")
    if chart:
        check_chart(chart)
    check_output = functools.partial(check_report_folder, folder) if has_report else None
    if check_output:
        check_output([], {})  # at once, and again when the job has told which tables it has
    with nullcontext() if arguments.scheduler is None else dask_executor(arguments.scheduler) as executor:
        overrides = {name: getattr(arguments, name) for name in ("paths", "seed", "tolerance")}
        result = run_checked(job, overrides | {"executor": executor}, has_report, check_output)
    written = []
    if has_report:
        write_report(result, folder)
        written += [f"Report: {Path(folder, PAGE)}", f"Workbook: {Path(folder, WORKBOOK)}"]
    if chart:
        plot(result.results if len(result.results) > 1 else next(iter(result.results.values())), chart)
        written.append(f"Chart: {chart}")
    if arguments.json:
        print(json.dumps(result.summary()))
    else:
        print(summary_text(result, with_tables=not has_report), "", *written, sep="\n")
