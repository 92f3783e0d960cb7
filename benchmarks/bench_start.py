"""Import time, cold and warm starts, and an install with nowhere to keep compiled code."""

import os
import shutil
import tempfile
from pathlib import Path

import measure

import qlext

IMPORT = """
import time, QuantLib, numpy, pandas, numba, tqdm, scipy.special, scipy.optimize, scipy.interpolate
start = time.perf_counter()
import qlext
print(time.perf_counter() - start)
"""
COMMAND = "import sys, qlext.cli; sys.exit(qlext.cli.main(['cva', '--json']))"


def command(**environment):
    output, wall = measure.python("-P", "-c", COMMAND, NUMBA_DEBUG_CACHE="1", **environment)
    return {"wall": wall, "kernels saved": output.count("data saved"), "kernels loaded": output.count("data loaded")}


def main():
    seconds = min(float(measure.python("-c", IMPORT)[0]) for _ in range(5))
    print(f"\n`import qlext` after its dependencies: {seconds:.3f} s")
    with tempfile.TemporaryDirectory() as folder:
        rows = {name: command(NUMBA_CACHE_DIR=folder) for name in ("first run", "second run")}
        package = shutil.copytree(
            Path(qlext.__file__).parent, Path(folder, "qlext"), ignore=shutil.ignore_patterns("__pycache__")
        )
        for source in package.rglob("__init__.py"):  # a file in the cache's place stops even the superuser
            source.with_name("__pycache__").touch()
        rows["read-only install and home"] = command(PYTHONPATH=folder, HOME=os.devnull, XDG_CACHE_HOME=os.devnull)
    measure.show("`qlext cva --json` (seconds)", rows)


if __name__ == "__main__":
    main()
