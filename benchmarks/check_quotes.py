"""Each quote sensitivity of the embedded job against moving that quote in its file and running the job again.

Usage: python check_quotes.py [PATHS [LARGEST]], where LARGEST keeps only so many quotes of each class.
"""

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import measure
import pandas as pd

import qlext

STEP = 0.1  # of the bump
NAMES = ["cva", "dva", "fva"]
ERRORS = [f"{name}_error" for name in NAMES]
CLASSES = {"ois": "discount curves", "deposits": "projection curves", "swaps": "projection curves"}


def cells(risk, name, tenor):
    """The file and the column of a quote, and the cells that pick its rows."""
    words, terms = name.split(), tenor.split()
    if risk in ("ois", "deposits", "swaps"):
        return risk, "rate", {"currency": words[0], "start": terms[0], "term": terms[1]}
    return {
        "cds": lambda: ("cds", "spread", {"name": words[0], "term": tenor}),
        "recovery": lambda: ("cds", "recovery", {"name": name}),
        "fx_spot": lambda: ("fx_spots", "rate", {"pair": name}),
        "fx_vol": lambda: ("fx_vols", "vol", {"pair": name, "expiry": tenor}),
        "swaption_vol": lambda: ("swaption_vols", "vol", {"currency": name, "expiry": terms[0], "term": terms[2]}),
        "correlation": lambda: (
            "correlations",
            "correlation",
            dict.fromkeys(["factor_1", "factor_2"], name.split("/")),
        ),
    }[risk]()


def figures(job, paths):
    return pd.Series(qlext.run_job(job, paths).results["main"].figures())[NAMES]


def rerun(job, paths, risk, name, tenor, bump):
    file, column, keys = cells(risk, name, tenor)
    path = job.with_name(f"{file}.csv")
    text, table = path.read_text(), pd.read_csv(path)
    rows = (
        table[list(keys)].isin({key: own if isinstance(own, list) else [own] for key, own in keys.items()}).all(axis=1)
    )
    assert rows.any()
    table.loc[rows, column] += STEP * bump * (table.loc[rows, column] if risk == "fx_spot" else 1)
    table.to_csv(path, index=False)
    try:
        return figures(job, paths)
    finally:
        path.write_text(text)


def main(paths=4096, largest=1000):
    warnings.simplefilter("ignore", qlext.QlextWarning)
    with tempfile.TemporaryDirectory() as folder:
        job = shutil.copytree(qlext.example_file("job/job.toml").parent, Path(folder) / "job") / "job.toml"
        asking = job.with_name("asking.toml")
        asking.write_text(job.read_text().replace("[report]", "[report]\nquote_sensitivities = true"))
        table, base = qlext.run_job(asking, paths).tables["quote_sensitivities"].loc["main"], figures(job, paths)
        rows = {}
        for kind, own in table.groupby(lambda key: CLASSES.get(key[0], key[0])):
            own = own.sort_values("cva", key=abs, ascending=False).head(largest)
            reruns = [(rerun(job, paths, *key, bump) - base) / STEP for key, bump in own["bump"].items()]
            gaps, scales = (own[NAMES] - pd.DataFrame(reruns, own.index)).abs(), own[NAMES].abs().max()
            # The rerun has an error of its own, which is taken to be as large.
            allowed = 0.02 * scales + 3 * 2**0.5 * own[ERRORS].set_axis(NAMES, axis=1)
            worst = (100 * gaps.max() / scales).add_suffix(" gap, % of largest")
            rows[kind] = {"quotes": len(own), **worst, "beyond 2% + 3 errors": (gaps > allowed).sum().sum()}
            for key in own.index[(gaps > allowed).any(axis=1)]:
                print(*key, "differs by", gaps.loc[key].round(3).to_dict())
    measure.show(f"The worst gaps to a rerun of the whole job, on {paths:,} paths", rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
