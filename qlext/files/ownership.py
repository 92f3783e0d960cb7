"""Telling the files that qlext wrote from the user's own."""

import csv
import hashlib
import io
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

MANIFEST = "report_manifest.json"
CHART_MARK = "qlext chart"  # in the metadata of every chart

_MAX_CHART_BYTES = 2**26
# Release 0.1 marked no chart. Its own are Matplotlib's: 990 dots wide at 110 an inch, or 648 points by these heights.
_RELEASE_0_1_HEIGHTS = "|".join(["324", *(f"{panel * count:g}" for panel in (172.8, 273.6) for count in range(1, 21))])
_SIGNATURES = (
    r'\A\{\s*"format": "qlext model"',
    rf"(Software\0|<dc:title>|/Creator \(){CHART_MARK}",
    r"\A\x89PNG.{8}IHDR\0\0\x03\xde.{17}tEXtSoftware\0Matplotlib.{1,80}pHYs\0\0\x10\xeb",
    rf'\A<\?xml.{{1,300}} width="648pt" height="({_RELEASE_0_1_HEIGHTS})pt".{{1,800}}<dc:title>Matplotlib',
    rf"\A%PDF.{{1,2000}}/MediaBox \[ 0 0 648 ({_RELEASE_0_1_HEIGHTS}) \].*/Creator \(Matplotlib",
)
# The header of each table of release 0.1, which wrote no manifest.
_RELEASE_0_1_HEADERS = {
    "summary.csv": r"netting_set,npv(,\w+,\w+_error){8}",
    "exposure.csv": r"netting_set,date,time,survival,cva(,[\w.]+,[\w.]+_error){6,}",
    "cva_by_trade.csv": "netting_set,trade,npv,standalone,standalone_error,allocated,allocated_error",
    "incremental.csv": "netting_set,trade,npv,cva,cva_error",
    "sensitivities.csv": "netting_set,risk,name,tenor,bump,change,error",
    "cva_var.csv": "netting_set,horizon,quantile,mean,var,expected_shortfall",
    "martingale.csv": "currency,time,ratio,error",
    "fits.csv": "fit,quote(,(time|expiry|strike|market|model|error|market_price|model_price|fitted))+",
}
_RELEASE_0_1_LABELS = {"netting_set", "date", "trade", "risk", "name", "tenor", "currency", "fit", "quote", "fitted"}
RELEASE_0_1_FILES = frozenset({*_RELEASE_0_1_HEADERS, "result.json", "report.html", "calibrated_model.json"})


def is_our_chart_or_model(path: Path) -> bool:
    """An empty file counts too: it has nothing to lose, and is what `tempfile` hands out."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            content = file.read(_MAX_CHART_BYTES)
    except OSError:
        return False
    return not content or any(re.search(signature.encode(), content, re.DOTALL) for signature in _SIGNATURES)


def digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def file_digest(path: Path) -> str:
    return digest(_content(path))


def manifest(files: Mapping[str, str | bytes], earlier: Mapping[str, str]) -> str:
    """The SHA-256 of each of a report's files, and of the `earlier` ones that it takes the place of.

    It goes into the folder first, so that every file there is known to be ours wherever a kill stops the rest.
    """
    digests = {name: digest(content) for name, content in files.items()}
    replaced = {name: value for name, value in earlier.items() if name != MANIFEST and digests.get(name) != value}
    return json.dumps({"format": "qlext report", "version": 1, "files": digests, "earlier": replaced}, indent=1) + "\n"


def report_files(folder: Path) -> dict[str, str]:
    """The SHA-256 of each file in `folder` that is still as a report of ours wrote it."""
    if not folder.is_dir():
        return {}
    listed = _document(folder / MANIFEST)
    parts = [listed.get("files"), listed.get("earlier")]
    if listed.get("format") != "qlext report" or not all(isinstance(part, dict) for part in parts):
        return _release_0_1_files(folder)
    written = [entry for part in ("files", "earlier") for entry in listed[part].items()]
    names = {MANIFEST, *(name for name, _ in written)}
    # Names come from the folder, not from the manifest, which could then name a file elsewhere.
    present = {path.name: file_digest(path) for path in folder.iterdir() if path.name in names}
    return {name: value for name, value in present.items() if name == MANIFEST or (name, value) in written}


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes() if path.is_file() else b""
    except OSError:
        return b""


def _document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(_content(path))
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def _release_0_1_files(folder: Path) -> dict[str, str]:
    """Those that have that release's exact form, and agree with the result.json beside them."""
    result = _document(folder / "result.json")
    if not all(isinstance(result.get(key), dict) for key in ("versions", "inputs", "netting_sets")):
        return {}
    if "qlext" not in result["versions"]:
        return {}

    def is_ours(name: str, content: bytes) -> bool:
        if name == "result.json":
            return True
        if name == "calibrated_model.json":
            return _document(folder / name).get("format") == "qlext model"
        if name == "report.html":
            return b"<h2>To repeat this run</h2>" in content and content.endswith(b"</pre>\n</body></html>\n")
        return _is_release_0_1_table(name, content, result["netting_sets"])

    contents = {name: _content(folder / name) for name in RELEASE_0_1_FILES}
    return {name: digest(content) for name, content in contents.items() if is_ours(name, content)}


def _is_release_0_1_table(name: str, content: bytes, netting_sets: dict[str, Any]) -> bool:
    """A spreadsheet that saves the table again rounds its numbers, so each must be as Python prints it."""
    try:
        header, *rows = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))
        if not re.fullmatch(_RELEASE_0_1_HEADERS[name], ",".join(header)) or not content.startswith(b"\xef\xbb\xbf"):
            return False
        for row in rows:
            cells = dict(zip(header, row, strict=True))
            numbers = {key: cell for key, cell in cells.items() if key not in _RELEASE_0_1_LABELS and cell}
            if any(repr(float(cell)) != cell for cell in numbers.values()):
                return False
            if label := cells.get("netting_set"):
                figures = netting_sets[label if label in netting_sets else label.removeprefix("'")]
                if name == "summary.csv" and {key: float(cell) for key, cell in numbers.items()} != figures:
                    return False
    except (ValueError, KeyError, csv.Error):
        return False
    return True
