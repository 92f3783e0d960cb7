"""A user's own trade, given by what it pays."""

import abc
import datetime
from collections.abc import Sequence

import QuantLib as ql
from numpy.typing import ArrayLike

from qlext.processes.paths import Paths


class CashFlowTrade(abc.ABC):
    """Subclass it, and give `dates` and `cash_flows`. `CvaEngine` finds its future values by regression.

    Attributes
    ----------
    dates : sequence of dates
        In order, all on which it observes the market or pays. To run on other processes the trade must pickle, so
        give `datetime.date`s.
    regression_paths : int, default 16384
        The paths that its values are fitted on, which are not those measured.
    """

    dates: Sequence[ql.Date | datetime.date | str]
    regression_paths: int = 16384

    @abc.abstractmethod
    def cash_flows(self, paths: Paths) -> ArrayLike:
        """What you receive, in the base currency, as [path, date].

        Parameters
        ----------
        paths : Paths
            The market, with a column for each of `dates` from today on. A flow may depend on its own column and on
            earlier ones. One dated today counts as paid.
        """

    def memory(self, paths: Paths) -> Sequence[ArrayLike] | None:
        """What later flows depend on of the past, such as the gains so far: arrays of [path, date].

        Each column is as of the end of its date. By default the engine finds this out, at a cost that grows with the
        square of the number of dates.

        Parameters
        ----------
        paths : Paths
            As for `cash_flows`.
        """
        return None
