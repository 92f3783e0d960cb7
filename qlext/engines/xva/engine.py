"""The CVA engine."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypeAlias, overload

import numpy as np

from qlext import checks
from qlext.engines.xva.grid import GridLike
from qlext.engines.xva.measures.base import MeasureFactory
from qlext.engines.xva.measures.profile import Profile
from qlext.engines.xva.pipeline import ONLY, Pipeline, Settings
from qlext.engines.xva.result import CvaResult
from qlext.engines.xva.timeline import BUCKET_RULES
from qlext.errors import InputError
from qlext.instruments.netting_set import NettingSet
from qlext.numerics.sampling import Sampling
from qlext.processes.protocol import ExposureProcess

NettingSets: TypeAlias = NettingSet | Mapping[str, NettingSet] | Sequence[NettingSet]


class CvaEngine:
    """Exposure profiles and valuation adjustments of netting sets, by Monte Carlo.

    The numbers depend on the seed alone, not on the executor or the number of cores.

    Parameters
    ----------
    process : HullWhiteFxProcess, FxRiskProcess, HestonCirCirProcess or your own
        The market and its dynamics.
    paths : int, default 16384
        Rounded up by at most a sixteenth. With a `tolerance`, the most that a netting set gets.
    seed : int, default 1
        Of the random numbers.
    grid : str, dict or list of dates, optional
        The dates of the profile: a step ("3M"), steps each until a tenor ({"3M": "10Y", "1Y": "20Y"}), or dates.
        By default they are dense at first and on the largest flows.
    bucket_rule : {"trapezoid", "left", "right"}
        "trapezoid" integrates over default times that the engine chooses, whatever the grid. With "left" (Burrin) or
        "right" (ORE), a default between two dates of the grid meets the exposure on that one of them.
    quantiles : sequence of float, default (0.95,)
        Of the PFE, as decimals. Peak PFE is at the first.
    sequence : {"sobol", "antithetic", "pseudo"}
        The kind of random numbers.
    executor : concurrent.futures.Executor, optional
        Where the paths run. By default they run on a thread for each core.
    tolerance : float, optional
        Each netting set stops once the standard error of its CVA is at most this share of it: 0.005 is half a percent.
    """

    def __init__(
        self,
        process: ExposureProcess,
        paths: int = 16384,
        seed: int = 1,
        *,
        grid: GridLike = None,
        bucket_rule: str = "trapezoid",
        quantiles: Sequence[float] = (0.95,),
        sequence: str = "sobol",
        executor: Executor | None = None,
        tolerance: float | None = None,
    ) -> None:
        if not callable(getattr(process, "dynamics", None)):
            raise InputError(
                f"process is a {type(process).__name__}; give a HullWhiteFxProcess, an FxRiskProcess, "
                "or any object with `market` and `dynamics()`"
            )
        if executor is not None and not isinstance(executor, Executor):
            raise InputError(
                f"executor is {executor!r}; give a concurrent.futures executor (Dask: client.get_executor())"
            )
        self.process, self.grid, self.executor = process, grid, executor
        self.sampling = Sampling(paths, seed, sequence)
        self.bucket_rule = checks.one_of("bucket_rule", bucket_rule, BUCKET_RULES)
        levels = quantiles if np.ndim(quantiles) else [quantiles]
        self.quantiles = tuple(checks.between("a quantile", level, 0, 1) for level in levels)
        if not self.quantiles:
            raise InputError("quantiles is empty; give at least one, such as (0.95,)")
        if tolerance is not None and not 0 < checks.finite("tolerance", tolerance) <= 0.2:
            raise InputError(f"tolerance is {tolerance}; give a decimal above 0 and up to 0.2: 0.005 is half a percent")
        self.tolerance = tolerance

    @overload
    def calculate(self, netting_set: NettingSet) -> CvaResult: ...
    @overload
    def calculate(self, netting_set: Mapping[str, NettingSet]) -> dict[str, CvaResult]: ...
    @overload
    def calculate(self, netting_set: Sequence[NettingSet]) -> list[CvaResult]: ...
    def calculate(self, netting_set: NettingSets) -> Any:
        """Simulate and measure.

        Parameters
        ----------
        netting_set : NettingSet, or a dict or list of them
            All are valued on the same paths.

        Returns
        -------
        CvaResult, or a dict or list of them
        """
        return measure_each(self, netting_set, Profile)


def settings_of(engine: CvaEngine) -> Settings:
    if not isinstance(engine, CvaEngine):
        raise InputError(f"engine is {engine!r}; give a CvaEngine")
    return Settings(
        process=engine.process,
        sampling=engine.sampling,
        grid=engine.grid,
        bucket_rule=engine.bucket_rule,
        quantiles=engine.quantiles,
        tolerance=engine.tolerance,
        executor=engine.executor,
    )


def measure_each(engine: CvaEngine, netting_sets: NettingSets, measure: MeasureFactory) -> Any:
    """One measure's result for one netting set, or its results for a dict or list of them in the same shape."""

    def results(named: Mapping[Any, Any]) -> dict[Any, Any]:
        return Pipeline(settings_of(engine), named).measure({"wanted": measure})["wanted"]

    if isinstance(netting_sets, Mapping):
        return results(netting_sets)
    if isinstance(netting_sets, list | tuple):
        return list(results(dict(enumerate(netting_sets))).values())
    return results({ONLY: netting_sets})[ONLY]
