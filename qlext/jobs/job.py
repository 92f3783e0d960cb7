"""A job, read and checked but not yet calibrated or simulated."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

from qlext.instruments.netting_set import NettingSet
from qlext.jobs.market import JobMarket
from qlext.jobs.model import JobModel
from qlext.jobs.netting_sets import Party, netting_set, party
from qlext.jobs.settings import Settings
from qlext.jobs.trades import read_book
from qlext.market.dates import as_date, evaluation_date, model_time
from qlext.market.market import Market


@dataclass(frozen=True, eq=False)
class Job:
    """What `load_job` read. Its QuantLib objects are right only inside that `with` block."""

    settings: Settings
    quotes: JobMarket
    market: Market
    netting_sets: dict[str, NettingSet]
    counterparties: dict[str, Party]  # by netting set
    own: Party | None
    trades: pd.DataFrame  # the rows as read, indexed by netting set and trade; a trade of several legs has several
    extra_columns: tuple[str, ...]  # the columns of `trades` that are the user's own, as text
    candidates: dict[str, dict[str, Any]]  # for incremental CVA, by netting set and id
    simulation: dict[str, Any]  # keyword arguments of CvaEngine
    horizon: float  # years: the default maturity of the co-terminal swaptions

    def calibrate(self) -> JobModel:
        return JobModel(self.quotes, self.horizon)


@contextmanager
def load_job(path: str | os.PathLike[str]) -> Iterator[Job]:
    """Read and check a job. The block runs as of its valuation date, with its fixings."""
    settings = Settings(path)
    with settings.blame():
        date = as_date("valuation_date", settings["valuation_date"])
    with evaluation_date(date):
        quotes = JobMarket(settings)
        with quotes.fixings():
            yield _read(quotes)


def _read(quotes: JobMarket) -> Job:
    settings = quotes.settings
    names = list(settings["netting_sets"])
    book = read_book(settings["files"]["trades"], quotes, names)
    with settings.blame("own"):
        own = quotes.credit(settings["own"]) if settings["own"] else None
    sets = {name: netting_set(name, book.trades[name], own, quotes) for name in names}
    candidates = {}
    if "incremental" in settings["report"]:
        candidates = read_book(settings["report"]["incremental"], quotes, names).trades
    return Job(
        settings=settings,
        quotes=quotes,
        market=quotes.market,
        netting_sets=sets,
        counterparties={
            name: party(name, settings["netting_sets"][name]["counterparty"], sets[name].counterparty) for name in names
        },
        own=own and party("own", settings["own"], own),
        trades=book.table,
        extra_columns=(),
        candidates={name: new for name, new in candidates.items() if new},
        simulation=settings["simulation"],
        horizon=min(max(math.ceil(model_time(book.last_date) - 0.1), 2), 30),
    )
