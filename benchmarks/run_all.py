"""Run every benchmark, each in its own process. `make bench` calls this."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

if __name__ == "__main__":
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("QuantLib", "numpy", "numba", "open-source-risk-engine")
    )
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}", flush=True)
    for script in sorted(Path(__file__).parent.glob("bench_*.py")):
        subprocess.run([sys.executable, script], check=True)
