"""Read and check a job without calibrating or simulating: all errors and warnings at once."""

import argparse

from qlext.files.problems import counted
from qlext.jobs.job import load_job
from qlext.jobs.run import recorded_warnings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB.toml")


def run(arguments: argparse.Namespace) -> None:
    with recorded_warnings() as messages, load_job(arguments.job) as job:
        trades = counted(sum(len(each.trades) for each in job.netting_sets.values()), "trade")
        contents = f"{trades} in {counted(len(job.netting_sets), 'netting set')}, in {', '.join(job.market.currencies)}"
    print(f"{arguments.job}: no errors and {counted(len(messages), 'warning')}. It has {contents}.")
