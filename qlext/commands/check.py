"""Read and check a job without calibrating or simulating: all errors and warnings at once."""

import argparse
import warnings

from qlext.errors import QlextWarning
from qlext.files.problems import counted
from qlext.jobs.job import load_job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB.toml")


def run(arguments: argparse.Namespace) -> None:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", QlextWarning)
            with load_job(arguments.job) as job:
                trades = counted(sum(len(each.trades) for each in job.netting_sets.values()), "trade")
                sets, currencies = counted(len(job.netting_sets), "netting set"), ", ".join(job.market.currencies)
    finally:
        messages = {str(warning.message): warning.category for warning in caught}
        for message, category in messages.items():
            warnings.warn(message, category, stacklevel=1)
    print(
        f"{arguments.job}: no errors and {counted(len(messages), 'warning')}. "
        f"It has {trades} in {sets}, in {currencies}."
    )
