"""Drawing frames: those of the process, and those of its variations on the same random numbers."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.engines.xva.frame import CurrencyPaths, Frame, slots_of
from qlext.engines.xva.model import Model
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.kernels import exp, kernel
from qlext.numerics.sampling import Block
from qlext.processes.gaussian_dynamics import GaussianScenarios
from qlext.processes.protocol import LOG_ACCOUNT, LOG_SPOT, STATE, Scenarios

_CACHED_BYTES, _MAX_BYTES = 2**21, 2**27  # of a frame
_FEWEST_PATHS, _USUAL_PATHS, _MOST_PATHS = 32, 128, 512  # of a frame; fewer than usual leave loops too short


@dataclass(frozen=True, eq=False)
class Variation:
    """A slightly different process, in which only the paths of `currencies` change.

    If it is Gaussian and its volatilities are the original's times `scales` [kind, currency], nothing is drawn again.
    """

    key: tuple[str, str]
    model: Model
    currencies: frozenset[int]
    scales: Array | None = None


class Workspace:
    """Arrays that are used again for each block, since fresh memory is slow to touch."""

    def __init__(self) -> None:
        self._arrays: dict[Hashable, Array] = {}

    def array(self, name: Hashable, shape: tuple[int, ...]) -> Array:
        if name not in self._arrays or self._arrays[name].shape != shape:
            self._arrays[name] = np.empty(shape)
        return self._arrays[name]


def _block_size(bytes_per_path: int) -> int:
    """A power of two of paths: as many as fit in the cache, or else the usual number if memory allows."""
    paths = max(_CACHED_BYTES // bytes_per_path, min(_MAX_BYTES // bytes_per_path, _USUAL_PATHS))
    return 1 << (min(max(paths, _FEWEST_PATHS), _MOST_PATHS).bit_length() - 1)


class Simulation:
    """Draws frames on `days`. It holds arrays only, and pickles."""

    def __init__(self, model: Model, days: IntArray, variations: Sequence[Variation] = ()) -> None:
        self.days, self._slots = days, slots_of(days)
        times = days / DAYS_PER_YEAR
        self._generator = model.dynamics.scenario_generator(times)
        self._redrawn: dict[Hashable, Callable[[Block], Scenarios]] = {}
        self._rescaled: dict[Hashable, tuple[GaussianScenarios, frozenset[int]]] = {}
        for variation in variations:
            dynamics = variation.model.dynamics
            if variation.scales is None:
                self._redrawn[variation.key] = dynamics.scenario_generator(times)
            else:
                generator = dynamics.on_noise(self._generator.noise, times, variation.scales)
                self._rescaled[variation.key] = generator, variation.currencies
        self._idle: list[Workspace] = []  # those that no thread is using
        self.variation_count = len(variations)
        self.bytes_per_path = 8 * (3 * len(model.currencies) + 1) * len(days)
        self.block_size = _block_size(self.bytes_per_path)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_idle": []}

    def frames(self, task: Block) -> Iterator[Frame]:
        """Of a run of paths, each good until the next. A frame's `shared` has that of each variation by its key."""
        try:
            workspace = self._idle.pop()
        except IndexError:
            workspace = Workspace()
        size = min(self.block_size, task.size)
        for start in range(task.start, task.start + task.size, size):
            yield self._frame(replace(task, start=start, size=size), workspace)
        self._idle.append(workspace)

    def _frame(self, block: Block, workspace: Workspace) -> Frame:
        if isinstance(self._generator, GaussianScenarios):
            frame = self._gaussian_frame(block, workspace)
        else:
            frame = Frame.of(self._generator(block), self.days, block)
        for key, generator in self._redrawn.items():
            frame.shared[key] = Frame.of(generator(block), self.days, block)
        return frame

    def _gaussian_frame(self, block: Block, workspace: Workspace) -> Frame:
        """What `Frame.of` makes of the generator's scenarios, in one pass over memory instead of four."""
        bridge, shape = self._generator.noise, (len(self.days), block.paths)
        noise = bridge.by_factor(block, workspace.array("noise", bridge.buffer_shape(block)))
        noise = noise.reshape(3, -1, *noise.shape[1:])

        def paths_of(currency: int, generator: GaussianScenarios, key: Hashable) -> CurrencyPaths:
            levels = workspace.array((key, currency), (3, *shape)) if self._rescaled else noise[:, currency]
            state, spot, account = (levels[kind, : shape[0]] for kind in (STATE, LOG_SPOT, LOG_ACCOUNT))
            paths = CurrencyPaths(state, account, spot, spot, state)
            _levels(noise, currency, generator.scales, generator.means, generator.follows_rates[currency], paths)
            return paths

        def deflator_of(generator: GaussianScenarios, key: Hashable) -> Array:
            deflator = workspace.array((key, "deflator"), shape)
            _deflator(noise, generator.scales, generator.means, generator.log_deflator, deflator)
            return deflator

        # Levels may overwrite their own noise, so the base currency's, which all the others read, come last.
        deflator = deflator_of(self._generator, None)
        backwards = [paths_of(currency, self._generator, None) for currency in reversed(range(noise.shape[1]))]
        frame = Frame(tuple(reversed(backwards)), deflator, self.days, self._slots, block)
        for key, (generator, changed) in self._rescaled.items():
            currencies = tuple(
                paths_of(currency, generator, key) if currency in changed else paths
                for currency, paths in enumerate(frame.currencies)
            )
            own_deflator = deflator_of(generator, key) if 0 in changed else deflator
            frame.shared[key] = replace(frame, currencies=currencies, deflator=own_deflator, shared={})
        return frame


@kernel
def _levels(noise: Array, currency: int, scales: Array, means: Array, follows_rates: float, out: CurrencyPaths) -> None:
    paths = noise.shape[3]
    row = np.empty((3, paths))  # a copy, so that the loops vectorise where `out` is the noise itself
    for slot in range(len(means)):
        for kind in range(3):
            scale, mean, drawn = scales[kind, currency], means[slot, kind, currency], noise[kind, currency, slot]
            for p in range(paths):
                row[kind, p] = scale * drawn[p] + mean
        scale, mean, drawn = scales[LOG_ACCOUNT, 0], means[slot, LOG_ACCOUNT, 0], noise[LOG_ACCOUNT, 0, slot]
        for p in range(paths):
            row[LOG_SPOT, p] += follows_rates * (scale * drawn[p] + mean - row[LOG_ACCOUNT, p])
        state, account, spot = out.state[slot], out.account[slot], out.spot[slot]
        for p in range(paths):
            state[p] = row[STATE, p]
        for p in range(paths):
            account[p] = exp(row[LOG_ACCOUNT, p])
        if currency == 0:
            spot[:] = 1.0
        else:
            for p in range(paths):
                spot[p] = exp(row[LOG_SPOT, p])


@kernel
def _deflator(noise: Array, scales: Array, means: Array, log_deflator: Array, out: Array) -> None:
    for slot in range(len(means)):
        constant, on_state, on_account = log_deflator[slot]
        constant += on_state * means[slot, STATE, 0] + on_account * means[slot, LOG_ACCOUNT, 0]
        on_state, on_account = on_state * scales[STATE, 0], on_account * scales[LOG_ACCOUNT, 0]
        state, account, deflator = noise[STATE, 0, slot], noise[LOG_ACCOUNT, 0, slot], out[slot]
        for p in range(len(deflator)):
            deflator[p] = exp(constant + on_state * state[p] + on_account * account[p])
