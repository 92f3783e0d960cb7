"""The job file's keys, and their checks."""

import datetime
import os
import tomllib
from pathlib import Path
from typing import Any

from qlext import checks
from qlext.errors import InputError, blame
from qlext.files.sheets import ReadOptions, decode, read_bytes
from qlext.processes.cir import PARAMETERS

FORMAT_VERSION = 1
ANY_KEY = "*"
_NUMBER, _TENOR = (int, float), (str, int, float)
_NUMBERS = (int, float, list)
_CIR = dict.fromkeys(PARAMETERS, _NUMBER)
_FILE = {"path": str, "encoding": str, "sheet": str, "decimal": str, "dayfirst": bool, "units": str, "duplicates": str}
_CREDIT = {"name": str, "hazard": _NUMBER, "recovery": _NUMBER}
_FILES = "trades ois deposits swaps zero_rates fx_spots fixings cds swaption_vols fx_vols correlations"

# A dict is a table; in a table with "path" or "name", text alone stands for that key.
SCHEMA: dict[str, Any] = {
    "version": int,
    "title": str,
    "valuation_date": (datetime.date, str),
    "base_currency": str,
    "currencies": list,
    "files": dict.fromkeys(_FILES.split(), _FILE),
    "curves": {ANY_KEY: {"ois_day_count": str, "swap_day_count": str, "swap_fixed_tenor": str}},
    "model": {
        "type": str,
        "saved": str,
        "repair_correlation": bool,
        "forward_horizon": _NUMBER,
        "rates": {
            ANY_KEY: {
                **dict.fromkeys(("type", "method", "pricing", "index"), str),
                **dict.fromkeys(("reversion", "scale", "strike_offset"), _NUMBER),
                **dict.fromkeys(("maturity", "tolerance"), _TENOR),
                **dict.fromkeys(("volatility", "slopes", "times"), _NUMBERS),
            }
        },
        "fx": {
            ANY_KEY: {
                **dict.fromkeys(("type", "method"), str),
                **dict.fromkeys(("speed", "level", "growth"), _NUMBER),
                **dict.fromkeys(("volatility", "times"), _NUMBERS),
                "history": _FILE | {"column": str},
            }
        },
        **dict.fromkeys(("variance", "domestic_rate", "foreign_rate"), _CIR),
    },
    "simulation": {"paths": int, "seed": int, "grid": object, "bucket_rule": str, "quantiles": list, "sequence": str},
    "own": _CREDIT,
    "netting_sets": {
        ANY_KEY: {
            "counterparty": _CREDIT,
            "collateral": {
                **dict.fromkeys(("threshold", "own_threshold", "minimum_transfer", "independent_amount"), _NUMBER),
                "margin_period_days": int,
                "close_out": str,
            },
            "funding": {"borrowing_spread": _NUMBER, "lending_spread": _NUMBER},
            "wrong_way": {"intensity": _CIR, "correlation": {ANY_KEY: _NUMBER}, "fx_jumps": {ANY_KEY: _NUMBER}},
        }
    },
    "report": {
        "by_trade": bool,
        "sensitivities": bool,
        "incremental": _FILE,
        "var_horizon": _TENOR,
        "var_quantile": _NUMBER,
    },
}
_TYPE_NAMES = {
    int: "a whole number",
    float: "a number",
    str: "text in quotation marks",
    bool: "true or false",
    list: "a list",
}


class Settings:
    """A checked job file. It records the files that it hands out."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self.text = Path(path), decode(str(path), read_bytes(path))[0]
        self.inputs = [self.path]
        with self.blame():
            try:
                raw = tomllib.loads(self.text)
            except (tomllib.TOMLDecodeError, RecursionError) as error:
                raise InputError(f"{error}. It must be TOML; `qlext init DIR` writes an example") from None
            if raw.get("version", FORMAT_VERSION) != FORMAT_VERSION:
                raise InputError(f"version is {raw['version']!r}, and this qlext reads {FORMAT_VERSION}; upgrade qlext")
            self.values = _checked(raw, SCHEMA, "")
            require(self.values, "valuation_date", "base_currency", "files", "netting_sets")
            require(self.values["files"], "trades", table="files.")

    def __getitem__(self, section: str) -> Any:
        return self.values.get(section, {})

    def file(self, entry: dict[str, Any]) -> tuple[Path, ReadOptions]:
        """Paths are relative to the job file."""
        with self.blame():
            require(entry, "path")
            self.inputs.append(self.path.parent / entry["path"].replace("\\", "/"))
            return self.inputs[-1], ReadOptions(**{key: entry[key] for key in entry.keys() - {"path", "column"}})

    def blame(self, table: str = "") -> Any:
        return blame(f"{self.path}, [{table}]" if table else str(self.path))


def require(values: dict[str, Any], *keys: str, table: str = "") -> None:
    for key in keys:
        if key not in values or values[key] == {}:
            raise InputError(f"{table}{key} is missing; add it")


def only(values: dict[str, Any], allowed: Any, reason: str) -> None:
    """A key that would go unused is an error."""
    if unused := [key for key in values if key not in allowed]:
        raise InputError(f"{unused[0]} is not used {reason}; remove it")


def _checked(value: Any, schema: Any, name: str) -> Any:
    if not isinstance(schema, dict):
        kinds = schema if isinstance(schema, tuple) else (schema,)
        if not isinstance(value, kinds) or (isinstance(value, bool) and not {bool, object} & set(kinds)):
            expected = " or ".join(
                _TYPE_NAMES.get(kind, "a date") for kind in kinds if kind is not int or float not in kinds
            )
            raise InputError(f"{name[:-1]} is {value!r}; give {expected}")
        return value
    if isinstance(value, str) and (short := schema.keys() & {"path", "name"}):
        return {short.pop(): value}
    if not isinstance(value, dict):
        raise InputError(f"{name[:-1]} is {value!r}; give a table")
    for key in value:
        if key not in schema and ANY_KEY not in schema:
            raise InputError(
                f"the key {name}{key} is unknown; use one of {', '.join(schema)}{checks.suggestion(key, schema)}"
            )
    return {key: _checked(item, schema.get(key, schema.get(ANY_KEY)), f"{name}{key}.") for key, item in value.items()}
