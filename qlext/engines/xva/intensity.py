"""A CIR++ default intensity on the market's paths."""

import warnings

import numpy as np

from qlext import checks
from qlext.arrays import Array, IntArray
from qlext.engines.xva.context import Context
from qlext.engines.xva.valuers import Frame
from qlext.errors import InputError, QlextWarning
from qlext.instruments.netting_set import WrongWayRisk
from qlext.numerics import square_root
from qlext.numerics.bridge import DAYS_PER_YEAR, BridgedNormals
from qlext.numerics.sampling import Block
from qlext.processes.cir import CirProcess
from qlext.processes.gaussian_factors import GaussianFactors
from qlext.processes.protocol import LOG_ACCOUNT, LOG_SPOT, STATE

_OWN_DIMENSIONS = 2**32  # far beyond any that the market's factors use


class Intensity:
    """Gives each path's survival probability relative to the default curve's, whose mean is 1.

    The same intensity without correlation is the control variate, so zero correlation gives the independent CVA.
    """

    def __init__(self, risk: WrongWayRisk, nodes: IntArray, context: Context) -> None:
        assert risk.intensity is not None
        self.days = _step_days(int(nodes[-1]))
        times, process = self.days / DAYS_PER_YEAR, risk.intensity
        self._x0, self._table = process.x0, process.step_table(np.diff(times))
        self._own_normals = BridgedNormals(times, 1, _OWN_DIMENSIONS)
        self._before = np.minimum(np.searchsorted(self.days, nodes, side="right") - 1, len(self.days) - 2)
        self._fraction = ((nodes - self.days[self._before]) / np.diff(self.days)[self._before])[:, None]
        self._log_mean = self._at_nodes(process.unshifted_log_discount(times)[:, None])
        self._on_end, self._on_start, self._mean, self._own_weight = _market_shocks(risk, times, context)

    def __call__(self, block: Block, frame: Frame) -> Array:
        own, factors = self._own_normals(block)[:, 0], frame.factors[frame.slots[self.days]]
        shocks = np.einsum("tf,tfp->tp", self._on_end, factors[1:]) - self._mean[:, None]
        shocks -= np.einsum("tf,tfp->tp", self._on_start, factors[:-1])
        correlated, independent = (self._survival(normals) for normals in (shocks + self._own_weight * own, own))
        return 1 + correlated - independent

    def _survival(self, normals: Array) -> Array:
        integrals = square_root.simulate(self._x0, self._table, np.ascontiguousarray(normals))[1]
        return np.exp(-self._at_nodes(integrals) - self._log_mean)

    def _at_nodes(self, values: Array) -> Array:
        return values[self._before] * (1 - self._fraction) + values[self._before + 1] * self._fraction


def _step_days(last: int) -> IntArray:
    """Steps that double from a day to 32 days. They do not depend on the book, so books share the intensity."""
    days = [0, 1]
    while days[-1] < last:
        days.append(days[-1] + (1 << (min(max(days[-1] // 16, 1), 32).bit_length() - 1)))
    return np.array(days)


def _market_shocks(risk: WrongWayRisk, times: Array, context: Context) -> tuple[Array, Array, Array, Array]:
    """The market's part of each step's normal, as weights on the factors at the step's ends less a mean, and the
    weight left for the intensity's own normal. It is the regression on the market's shocks."""
    factors: GaussianFactors = context.capability("factors", "an intensity correlated with the market")
    rows = {f"IR:{code}": factors.row(STATE, c) for c, code in enumerate(context.currencies)}
    rows |= {f"FX:{code}": factors.row(LOG_SPOT, c) for c, code in enumerate(context.currencies) if c}
    carry, noise = factors.transition(times[:-1], times[1:])
    driven = list(rows.values())
    covariance = noise[:, driven][:, :, driven]
    deviations = np.sqrt(np.einsum("tii->ti", covariance))
    target = np.zeros(len(rows))
    for name, value in risk.correlation.items():
        place = list(rows).index(checks.one_of("a factor correlated with the intensity", name, rows))
        if value and not deviations[:, place].any():
            raise InputError(f"the intensity is correlated with {name}, which has no volatility; give it one")
        target[place] = value
    moving = deviations > 0
    inverse = np.divide(1.0, deviations, out=np.zeros_like(deviations), where=moving)
    correlation = covariance * inverse[:, :, None] * inverse[:, None, :]
    regression = np.einsum("tij,tj->ti", np.linalg.pinv(correlation, hermitian=True), moving * target)
    explained = regression @ target
    if explained.max() > 1 + 1e-3 or not np.allclose(np.einsum("tij,tj->ti", correlation, regression), moving * target):
        raise InputError(
            f"the intensity's correlations {dict(risk.correlation)} with those of the process are not positive "
            "semi-definite; make them smaller, or correlate it alike with factors that move together"
        )
    weights = np.zeros((len(explained), 3 * factors.count))
    weights[:, driven] = regression * inverse / np.sqrt(np.maximum(explained, 1))[:, None]
    # Scenarios hold spots with the rate differential in them, and means; take both out again.
    to_noise = np.eye(3 * factors.count)
    for c in np.flatnonzero(context.dynamics.follows_rates).tolist():
        to_noise[factors.row(LOG_SPOT, c), [factors.row(LOG_ACCOUNT, 0), factors.row(LOG_ACCOUNT, c)]] = -1, 1
    on_start = np.einsum("ti,tij->tj", weights, carry)
    means = context.dynamics.means(times, factors.covariance(times)).reshape(len(times), -1)
    mean = (weights * means[1:] - on_start * means[:-1]).sum(axis=1)
    return weights @ to_noise, on_start @ to_noise, mean, np.sqrt(np.maximum(1 - explained, 0))[:, None]


def warn_of_negative_shift(process: CirProcess, log_survival: Array, times: Array) -> None:
    """Where the model's hazard exceeds the market's, the shift is negative and so can the intensity be."""
    model, market = -process.unshifted_log_discount(times[-1]), -log_survival[-1]
    if model > 1.05 * market:
        warnings.warn(
            f"the intensity's own mean hazard ({model / times[-1]:.3g}) is above the default curve's "
            f"({market / times[-1]:.3g}), so the shifted intensity can be negative; lower its x0 and level",
            QlextWarning,
            stacklevel=2,
        )
