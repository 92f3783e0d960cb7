"""Running blocks of work on threads or on the caller's executor, and progress bars."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import TypeVar

from tqdm import tqdm

Task = TypeVar("Task")
Result = TypeVar("Result")

_IN_FLIGHT = 256  # enough to feed a cluster, while results waiting their turn stay few


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_tasks(
    function: Callable[[Task], Result], tasks: Sequence[Task], executor: Executor | None = None
) -> Iterator[Result]:
    """Results in the order of the tasks, so sums do not depend on the workers. The default is a thread per core."""
    if executor is None and (len(tasks) == 1 or cores() == 1):
        yield from map(function, tasks)
        return
    window = _IN_FLIGHT if executor else 4 * cores()
    pending: deque[Future[Result]] = deque()
    with ExitStack() as stack:
        pool = executor or stack.enter_context(ThreadPoolExecutor(cores()))
        try:
            for task in tasks:
                pending.append(pool.submit(function, task))
                if len(pending) >= window:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


def progress(items: Iterable[Result], description: str, total: int | None = None) -> Iterable[Result]:
    """A bar on a terminal once the work has taken a second; silence when piped."""
    if not getattr(sys.stderr, "isatty", bool)():
        return items
    return tqdm(items, desc=description, total=total, delay=1.0, leave=False)
