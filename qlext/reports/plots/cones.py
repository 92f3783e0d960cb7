"""The cones of FX risk models on one chart, with the histories and forwards that they answer to."""

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from qlext import checks
from qlext.arrays import Array
from qlext.calibration.history import History, by_date
from qlext.calibration.ou import OuCalibration
from qlext.calibration.ou_parity import forwards_by_time
from qlext.calibration.result import Calibration
from qlext.errors import InputError, blame
from qlext.processes.fx_models import FxModel
from qlext.reports.plots.layout import legend, line_style

_TIMES = np.linspace(0, np.sqrt(10), 80) ** 2  # years; densest where a cone opens
_QUANTILE = 0.975
_LONGEST_FORWARD = 100.0  # years
_GREYS = ("black", "0.45", "0.7")  # colours are for the models
_MARKERS = "osD"


class _Cone(NamedTuple):
    label: str
    model: FxModel
    start: pd.Timestamp | None  # the end of its own history


class _Quotes(NamedTuple):
    """A history by date, or forwards by years."""

    label: str
    values: pd.Series
    spot: float  # a history's last, or about that of the forwards
    is_given: bool  # as an entry of its own, and not as part of a fit


def has_cones(entries: Mapping[Hashable, object]) -> bool:
    """Fits of GBM with nothing beside them are drawn as other calibrations are, each against its quotes."""
    are_plain_fits = all(type(entry) is Calibration for entry in entries.values())
    return any(map(_model_of, entries.values())) and not are_plain_fits


def draw_cones(entries: Mapping[Hashable, object], figure: FigureBase) -> None:
    cones, histories, forwards = _sorted_by_kind(entries)
    axes = figure.subplots()
    for number, history in enumerate(_distinct(histories)):
        _draw_history(axes, history, _GREYS[number % len(_GREYS)])
    for number, quotes in enumerate(_distinct(forwards)):
        start = _date_of(quotes.spot, histories)
        places, marker = _places(start, quotes.values.index.to_numpy()), _MARKERS[number % len(_MARKERS)]
        axes.plot(places, quotes.values.to_numpy(), marker, color="black", markersize=4, label=quotes.label, zorder=3)
    for number, cone in enumerate(cones):
        lower, median, upper = cone.model.cone(_TIMES, [1 - _QUANTILE, 0.5, _QUANTILE]).to_numpy().T
        places = _places(cone.start or _date_of(cone.model.spot, histories), _TIMES)
        axes.plot(places, median, label=cone.label, **line_style(number))
        axes.plot(places, np.column_stack([lower, upper]), "--", color=f"C{number}", linewidth=1)
    axes.set(title="Median, and the 2.5% and 97.5% quantiles", xlabel="" if histories else "years")
    legend(axes)


def _model_of(entry: object) -> FxModel | None:
    model = entry.model if isinstance(entry, Calibration) else entry
    return model if isinstance(model, FxModel) else None


def _sorted_by_kind(entries: Mapping[Hashable, object]) -> tuple[list[_Cone], list[_Quotes], list[_Quotes]]:
    """The cones, the histories and the forwards."""
    cones, histories, forwards = [], [], []
    for key, entry in entries.items():
        label, start = str(key), None
        if isinstance(entry, pd.Series):
            with blame(repr(key)):
                checks.finite_array("the Series", entry.dropna(), 0.0)
                if _is_dated(history := by_date(entry.dropna())):
                    histories.append(_Quotes(label, history.tz_localize(None), history.iloc[-1], is_given=True))
                else:
                    quoted = _checked_forwards(entry)
                    forwards.append(_Quotes(label, quoted, quoted.iloc[0], is_given=True))
            continue
        if (model := _model_of(entry)) is None:
            raise InputError(
                f"{key!r} is a {type(entry).__name__}, which cannot share a chart with FX risk models; give an "
                "OuFxProcess, a GbmFxProcess, a fit of either, or a Series of spots by date or forwards by tenor"
            )
        if isinstance(entry, OuCalibration):
            if entry.history is None:
                forwards.append(_Quotes("forwards", entry.table["market"], model.spot, is_given=False))
            elif _is_dated(entry.history):
                history = entry.history.tz_localize(None)
                histories.append(_Quotes(str(history.name or "history"), history, model.spot, is_given=False))
                start = history.index[-1]
        cones.append(_Cone(label, model, start))
    return cones, histories, forwards


def _is_dated(history: pd.Series) -> bool:
    return isinstance(history.index, pd.DatetimeIndex)


def _checked_forwards(series: pd.Series) -> pd.Series:
    """A history without dates would otherwise be drawn as forwards, one a year."""
    if series.index.equals(pd.RangeIndex(len(series))):
        raise InputError("the Series has no dates or tenors; index spots by date, and forwards by tenor or years")
    forwards = forwards_by_time(series).dropna()
    if not 0 <= forwards.index[0] <= forwards.index[-1] <= _LONGEST_FORWARD:
        raise InputError(
            f"its times run from {forwards.index[0]:g} to {forwards.index[-1]:g} years; give a history a "
            f"DatetimeIndex, and forwards their tenors of up to {_LONGEST_FORWARD:g} years"
        )
    return forwards


def _distinct(quotes: Iterable[_Quotes]) -> list[_Quotes]:
    """All that were given, and those of the fits that are not part of another."""
    kept: list[_Quotes] = []
    for each in sorted(quotes, key=lambda each: (not each.is_given, -len(each.values))):
        if each.is_given or not any(_holds(other.values, each.values) for other in kept):
            kept.append(each)
    return kept


def _holds(whole: pd.Series, part: pd.Series) -> bool:
    return bool(np.allclose(whole.reindex(part.index).to_numpy(float), part.to_numpy(float), rtol=1e-9, atol=0))


def _draw_history(axes: Axes, history: _Quotes, colour: str) -> None:
    """One that was given also gets the quantiles of its log changes, from its last spot."""
    axes.plot(history.values, color=colour, linewidth=0.7, label=history.label)
    if history.is_given:
        with blame(repr(history.label)):
            observed = History.of(history.values)
        horizons, lower, upper = observed.change_quantiles(_QUANTILE)
        places = _places(history.values.index[-1], np.tile(horizons, 2))
        spots = observed.spot * np.exp(np.append(lower, upper))
        axes.plot(places, spots, "x", color=colour, markersize=5, label=f"{history.label}: quantiles", zorder=3)


def _date_of(spot: float, histories: list[_Quotes]) -> pd.Timestamp | None:
    """For what has no dates of its own: the end of the history whose last spot is nearest."""
    return min(histories, key=lambda history: abs(history.spot - spot)).values.index[-1] if histories else None


def _places(start: pd.Timestamp | None, years: Array) -> Array | pd.DatetimeIndex:
    return years if start is None else start + pd.to_timedelta(365.25 * years, "D")
