"""Heston-CIR-CIR at any times, for users' paths and the plain Monte Carlo engine."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qlext.arrays import Array
from qlext.numerics.bridge import BridgedNormals
from qlext.numerics.sampling import Block
from qlext.processes import heston_scheme as rows
from qlext.processes.heston_scheme import Scheme


class PathBlock(NamedTuple):
    """The fields of `HestonPaths`, each as [time, path]."""

    spot: Array
    variance: Array
    domestic_rate: Array
    foreign_rate: Array
    total_variance: Array
    domestic_account: Array
    foreign_account: Array


@dataclass(frozen=True, eq=False)
class PathGenerator:
    spot: float
    scheme: Scheme
    normals: BridgedNormals
    lengths: Array
    shifts: Array

    def __call__(self, block: Block) -> PathBlock:
        normals = self.normals(block)
        out, places = self.scheme(normals), np.append(0, self.scheme.places)
        total = out[:, rows.TOTAL_VARIANCE]
        # Between outputs the spot's own noise is one Gaussian, whose variance the variance's path has settled.
        brownian = np.cumsum(np.insert(normals[:, -1] * np.sqrt(self.lengths)[:, None], 0, 0.0, axis=0), axis=0)
        spans = np.diff(np.append(0.0, np.cumsum(self.lengths))[places])[:, None]
        variances = self.scheme.unexplained * np.maximum(np.diff(total, axis=0, prepend=0.0), 0.0)
        own = np.cumsum(np.diff(brownian[places], axis=0) * np.sqrt(variances / np.maximum(spans, 1e-300)), axis=0)
        domestic, foreign = out[:, [rows.DOMESTIC_AREA, rows.FOREIGN_AREA]].transpose(1, 0, 2) - self.shifts[..., None]
        spot = self.spot * np.exp(domestic - foreign + out[:, rows.EXPLAINED] + own - total / 2)
        return PathBlock(
            spot=spot,
            variance=out[:, rows.VARIANCE],
            domestic_rate=out[:, rows.DOMESTIC],
            foreign_rate=out[:, rows.FOREIGN],
            total_variance=total,
            domestic_account=np.exp(domestic),
            foreign_account=np.exp(foreign),
        )
