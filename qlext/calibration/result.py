"""The shape that every fit returns."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import pandas as pd

Model = TypeVar("Model")


@dataclass(frozen=True, eq=False)
class Calibration(Generic[Model]):
    """A fitted `model`, and a `table` with a row for each quote: `market`, `model` and `error` (model - market)."""

    model: Model
    table: pd.DataFrame
