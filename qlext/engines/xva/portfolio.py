"""Resolved trades: when their value jumps, what they are worth today, and their valuers."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.engines.xva.context import Context
from qlext.engines.xva.grid import Points
from qlext.engines.xva.linear import linear_valuers
from qlext.engines.xva.options import option_valuers
from qlext.engines.xva.valuers import UserValues, Valuer, values_of
from qlext.errors import InputError, blame
from qlext.instruments.positions import Optionlets, Payments, Position, SwapOption, UserTrade

Kind = TypeVar("Kind")
_TYPICAL_MOVE = 0.01  # of a rate or of an option's value over its notional, for ranking dates only


def of_kind(parts: Iterable[Position], kind: type[Kind]) -> list[Kind]:
    return [part for part in parts if isinstance(part, kind)]


def net(parts: Sequence[Position]) -> list[Position]:
    """The same trades with all their payments netted."""
    return [
        Payments.join(of_kind(parts, Payments)).netted(),
        *(part for part in parts if not isinstance(part, Payments)),
    ]


def valuers_for(parts: Sequence[Position], points: Points, context: Context) -> list[Valuer]:
    if not len(points):
        return []
    valuers = linear_valuers(Payments.join(of_kind(parts, Payments)), points, context)
    valuers += option_valuers(of_kind(parts, Optionlets), of_kind(parts, SwapOption), points, context)
    return valuers + [_user_values(part, points, context) for part in of_kind(parts, UserTrade)]


def _user_values(part: UserTrade, points: Points, context: Context) -> UserValues:
    point = np.flatnonzero(points.cutoff < part.days[-1])
    day, observed = points.day[point], part.days[part.days <= points.day[-1]]
    everything, currencies = np.union1d(observed, np.append(day, 0)), np.arange(len(context.currencies))
    drift = context.log_spot_shift(currencies, everything[:, None], False)
    jump = np.log1p(context.jumps) * context.has_jumped
    when = observed, point, day, points.cutoff[point] < day
    return UserValues(
        part.name, part.trade, part.quantity, *when, context.currencies, context.frozen_dynamics, drift, jump
    )


def todays_values(trades: dict[str, list[Position]], context: Context) -> Array:
    """By trade, in the base currency."""
    values, linear, owners = np.zeros(len(trades)), [], []
    for number, (name, parts) in enumerate(trades.items()):
        linear += (terms := of_kind(parts, Payments))
        owners += [number] * len(terms)
        if others := [part for part in parts if not isinstance(part, Payments)]:
            with blame(f"trade {name!r}"):
                valuers = valuers_for(others, Points(np.zeros(1, np.int64)), context)
            values[number] = values_of(valuers, 1, context.today())[0, 0]
    owner = np.repeat(np.array(owners, np.int64), [len(terms) for terms in linear])
    values += np.bincount(owner, Payments.join(linear).discounted(context.curves, context.spots), len(trades))
    if not np.isfinite(values).all():
        name = list(trades)[int(np.argmin(np.isfinite(values)))]
        raise InputError(f"trade {name!r}: its value is not a finite number; check its notional and strike")
    return values


def jumps(parts: Sequence[Position], spots: Sequence[float]) -> tuple[IntArray, Array]:
    """The days on which a flow is paid or an option expires, and roughly how much is at stake on each."""
    days, sizes = [np.zeros(0, np.int64)], [np.zeros(0)]

    def add(day: IntArray, size: Array | float) -> None:
        days.append(day)
        sizes.append(np.broadcast_to(np.abs(size), len(day)))

    def add_terms(terms: Payments, scale: float) -> None:
        amounts = scale * terms.weight * np.take(spots, terms.currency)
        keys, group = np.unique(terms.pay.astype(np.int64) * len(spots) + terms.currency, return_inverse=True)
        floating = np.abs(amounts) * (terms.end - terms.begin) / 365 * _TYPICAL_MOVE
        add(keys // len(spots), np.abs(np.bincount(group, amounts)) + np.bincount(group, floating))

    for part in parts:
        if isinstance(part, Payments):
            add_terms(part, 1.0)
        elif isinstance(part, Optionlets):
            add(part.pay.pay, part.quantity * part.pay.weight * np.take(spots, part.pay.currency) * _TYPICAL_MOVE)
        elif isinstance(part, SwapOption):
            add(part.exercise_days, part.quantity * np.abs(part.underlying.weight).sum() * _TYPICAL_MOVE)
            if part.physical:
                add_terms(part.underlying, part.quantity)
        else:
            add(part.days, np.inf)
    events, group = np.unique(np.concatenate(days), return_inverse=True)
    return events[events > 0], np.bincount(group, np.concatenate(sizes)).astype(float)[events > 0]
