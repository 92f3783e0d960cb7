"""Holds the example jobs to the same results and saved models on other QuantLibs as on the installed one.

`python tests/compare_versions.py FOLDER ...`, where each was filled by `pip install --target FOLDER QuantLib==VERSION`.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

TOLERANCE = 1e-9
RUN = "import sys; from qlext.cli import main; sys.exit(main(sys.argv[1:]))"


def report(example, quantlib_folder, folder):
    """The summary and the saved model that `qlext cva` writes."""
    paths = [quantlib_folder, os.environ.get("PYTHONPATH")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    job = Path(__file__).parents[1] / "qlext" / "data" / example / "job.toml"
    command = [sys.executable, "-c", RUN, "cva", job, "--paths", "256", "--out", folder]
    subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)
    return [json.loads((folder / name).read_text()) for name in ("result.json", "calibrated_model.json")]


def leaves(data, path=""):
    if not isinstance(data, dict | list):
        return {path: data}
    items = data.items() if isinstance(data, dict) else enumerate(data)
    return {name: leaf for key, value in items for name, leaf in leaves(value, f"{path}/{key}").items()}


def main(quantlib_folders):
    for example in ("job", "treasury"):
        expected = None
        for quantlib_folder in (None, *quantlib_folders):
            with tempfile.TemporaryDirectory() as folder:
                summary, model = report(example, quantlib_folder, Path(folder) / "report")
            print(f"{example}: CVA {summary['cva']:,.6f} on QuantLib {summary['versions']['QuantLib']}")
            found = leaves([summary["netting_sets"], summary["warnings"], model])
            expected = expected or found
            assert found == pytest.approx(expected, rel=TOLERANCE, abs=TOLERANCE)


if __name__ == "__main__":
    main(sys.argv[1:])
