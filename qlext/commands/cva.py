"""Run a job, and give its exposure, CVA and other adjustments.

It builds the job's market, calibrates its model and simulates its netting sets. It prints the totals, each with its
standard error, and the netting sets with the largest CVA.
"""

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
    parser.add_argument(
        "job", nargs="?", metavar="JOB.toml", help="the job file (default: the example that `qlext init` writes)"
    )
    output = parser.add_argument_group("output")
    output.add_argument(
        "--out", metavar="DIR", help="write a report into this folder: a web page, a workbook, CSV tables and JSON"
    )
    output.add_argument("--json", action="store_true", help="print the results as JSON, and nothing else")
    output.add_argument(
        "--chart",
        metavar="FILE",
        help="draw the exposure in this png, svg or pdf file (default: exposure.png, but none with --out or --json)",
    )
    simulation = parser.add_argument_group("simulation")
    simulation.add_argument("--paths", type=int, metavar="N", help="the number of paths (default: the job's)")
    simulation.add_argument("--seed", type=int, metavar="N", help="the seed of the random numbers (default: the job's)")
    simulation.add_argument(
        "--tolerance",
        type=float,
        metavar="SHARE",
        help="stop each netting set once the standard error of its CVA is this share of it, such as 0.005, "
        "or else at the number of paths (default: the job's, if it has one)",
    )
    simulation.add_argument(
        "--scheduler", metavar="ADDRESS", help="simulate on the Dask scheduler at this address (default: this machine)"
    )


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
