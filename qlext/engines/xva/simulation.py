"""Drawing the scenarios that some valuers need, and handing them to a job block by block."""

import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.engines.xva.context import Context
from qlext.engines.xva.valuers import Frame, slots_of
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.parallel import progress, run_tasks
from qlext.numerics.sampling import Block, Sampling
from qlext.processes.protocol import Scenarios

_BLOCK_BYTES = 2**21  # so that a block stays in the cache, if 128 paths allow it
_TASK_PATHS = 2048


@dataclass(frozen=True, eq=False)
class Simulation:
    """Tasks are runs of paths within one replicate. Their sizes depend on the work alone, never on the workers."""

    generator: Callable[[Block], Scenarios]
    days: IntArray
    sampling: Sampling
    block_size: int

    @classmethod
    def on(cls, needed: Iterable[IntArray], context: Context, sampling: Sampling) -> "Simulation":
        days = np.unique(np.concatenate([[0], *needed])).astype(np.int64)
        fits = _BLOCK_BYTES // (8 * 3 * len(context.currencies) * len(days))
        size = 1 << (min(max(fits, 128), 512).bit_length() - 1)
        return cls(context.dynamics.scenario_generator(days / DAYS_PER_YEAR), days, sampling, size)

    def tasks(self) -> list[Block]:
        return self.sampling.blocks(_TASK_PATHS)

    def blocks(self, task: Block) -> list[Block]:
        size = min(self.block_size, task.size)
        starts = range(task.start, task.start + task.size, size)
        return [Block(task.seed, task.sequence, task.replicate, start, size) for start in starts]

    def frames(self, task: Block) -> Iterator[tuple[Block, Frame]]:
        slots = slots_of(self.days)
        for block in self.blocks(task):
            yield block, Frame.of(self.generator(block), slots)

    def map(self, work: Callable[[Block], Any], description: str, executor: Executor | None) -> Iterable[Any]:
        """`work` of each task, in order."""
        tasks = self.tasks()
        return progress(run_tasks(work, tasks, executor), description, len(tasks))

    def means(
        self, job: Callable[..., Array], description: str, executor: Executor | None, with_frames: bool = True
    ) -> Array:
        """By task, the mean of `job`(block, frame), or of `job`(block) where it draws its own scenarios."""
        return np.array(list(self.map(functools.partial(_task_mean, self, job, with_frames), description, executor)))


def _task_mean(simulation: Simulation, job: Callable[..., Array], with_frames: bool, task: Block) -> Array:
    calls = simulation.frames(task) if with_frames else zip(simulation.blocks(task))
    return np.mean([job(*arguments) for arguments in calls], axis=0)
