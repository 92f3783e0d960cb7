"""How results show in a notebook."""

import dataclasses
import html
import numbers
import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

_MOST_ROWS = 24
_ERROR = "_error"


class ShownAsTable:
    """A dataclass that a notebook shows as its figures beside their errors, and then its tables."""

    def _shown(self) -> Mapping[str, object]:
        """What to show, by the attribute that holds it."""
        assert dataclasses.is_dataclass(self)
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.name[0] != "_"}

    def _repr_html_(self) -> str:
        shown = {name: value for name, value in self._shown().items() if value is not None}
        tables = {name: value for name, value in shown.items() if isinstance(value, pd.DataFrame | pd.Series)}
        figures = {name: value for name, value in shown.items() if name not in tables}
        parts = [f"<p><strong>{type(self).__name__}</strong></p>", *_figures_table(figures)]
        parts += [_folded_table(name, table) for name, table in tables.items()]
        # Without these classes, a notebook reads the text between two dollar signs in a trade's name as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _folded_table(name: str, table: pd.DataFrame | pd.Series) -> str:
    """A long one starts closed, and shows its two ends."""
    rows = pd.DataFrame(table).to_html(max_rows=_MOST_ROWS, float_format=_number, border=0, na_rep="")
    is_short = len(table) <= _MOST_ROWS
    state, title = (' open=""', name) if is_short else ("", f"{name} ({len(table):,} rows)")
    body = f'<div style="white-space: nowrap; overflow-x: auto">{rows}</div>'
    return f"<details{state}><summary>{html.escape(title)}</summary>{body}</details>"


def _figures_table(figures: Mapping[str, object]) -> Iterator[str]:
    errors = {name: figures[name + _ERROR] for name in figures if name + _ERROR in figures}
    rows = {name: value for name, value in figures.items() if not name.endswith(_ERROR)}
    if not rows:
        return
    yield "<table>"
    if errors:
        yield "<thead><tr><th></th><th>value</th><th>standard error</th></tr></thead>"
    yield "<tbody>"
    for name, value in rows.items():
        cells = [value, errors.get(name, "")] if errors else [value]
        row = "".join(f"<td>{html.escape(_text(cell))}</td>" for cell in cells)
        yield f"<tr><th>{html.escape(name)}</th>{row}</tr>"
    yield "</tbody></table>"


def _text(value: object) -> str:
    if isinstance(value, float):
        return _number(value)
    if isinstance(value, np.ndarray):
        return f"array of {' x '.join(f'{size:,}' for size in value.shape)}"
    if isinstance(value, tuple):
        return ", ".join(map(_text, value))
    if isinstance(value, str | numbers.Number):
        return str(value)
    return re.sub(r"\d+\.\d{6,}", lambda found: f"{float(found[0]):.5g}", repr(value))  # a model's parameters


def _number(value: float) -> str:
    """Amounts in whole units, and small numbers to five figures."""
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"
