"""A user's own trade, given by what it pays."""

import abc
from collections.abc import Sequence

from qlext.arrays import ArrayLike
from qlext.market.dates import DateLike
from qlext.processes.paths import Paths


class CashFlowTrade(abc.ABC):
    """The base class of a trade of your own that is given by what it pays.

    Subclass it, and give `dates` and `cash_flows`. `CvaEngine` finds the trade's future values by regression.

    Attributes
    ----------
    dates : sequence of dates
        All on which the trade observes the market or pays, in order. For an engine whose executor starts other
        processes the trade must pickle, so give Python dates or ISO text.
    regression_paths : int, default 16384
        The number of paths that its values are fitted on, from 2,048 to 1,048,576. They are not the engine's paths.

    See Also
    --------
    check_regression : How well the values were fitted.
    """

    dates: Sequence[DateLike]
    regression_paths: int = 16384

    @abc.abstractmethod
    def cash_flows(self, paths: Paths) -> ArrayLike:
        """What we receive on each path and date.

        Parameters
        ----------
        paths : Paths
            The market, with a column for each of `dates` from today on.

        Returns
        -------
        array of [path, date]
            Undiscounted amounts in the base currency, with the columns of `paths`. A flow may depend on its own column
            and on earlier ones. One dated today counts as paid.
        """

    def memory(self, paths: Paths) -> Sequence[ArrayLike] | None:
        """What later flows depend on of the past, such as the gains so far.

        Override it if the trade has many dates or its fit is poor.

        Parameters
        ----------
        paths : Paths
            As for `cash_flows`.

        Returns
        -------
        list of arrays of [path, date], or None
            Each column is as of the end of its date. With None, the default, the engine finds the memory itself, at a
            cost that grows with the square of the number of dates.
        """
        return None
