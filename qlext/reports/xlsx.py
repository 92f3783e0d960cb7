"""Writing a workbook (ECMA-376 SpreadsheetML) of text, numbers and dates. It has no way to write a formula.

openpyxl takes ten times as long, which is minutes for the profiles of a thousand netting sets.
"""

import datetime
import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from html import escape
from typing import Any

import pandas as pd

from qlext.reports.wording import printable

MAX_ROWS = 1_048_576
_MAX_LETTERS = 32_767  # in a cell
_DAY_ZERO = datetime.date(1899, 12, 30).toordinal()
_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_CONTENT = "application/vnd.openxmlformats-officedocument.spreadsheetml"


class Style(IntEnum):
    """In the order of `cellXfs` in `_STYLES`."""

    PLAIN = 0
    TEXT = 1  # stays text when someone edits it
    HEADER = 2
    TITLE = 3
    LINK = 4
    DATE = 5
    PERCENT = 6
    AMOUNT = 7
    SMALL = 8
    REMARK = 9  # in place of a number


_FONTS = (
    '<sz val="11"/>',
    '<b/><sz val="11"/><color rgb="FFFFFFFF"/>',
    '<b/><sz val="14"/><color rgb="FF1F3A5F"/>',
    '<u/><sz val="11"/><color rgb="FF1D5799"/>',
    '<sz val="11"/><color rgb="FF5C6878"/>',
)
_STYLES = f"""<styleSheet {_MAIN}>
<numFmts count="2"><numFmt numFmtId="164" formatCode="yyyy\\-mm\\-dd"/><numFmt numFmtId="165" formatCode="0.000000"/>
</numFmts>
<fonts count="5">{"".join(f'<font>{font}<name val="Calibri"/></font>' for font in _FONTS)}</fonts>
<fills count="3"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill>
<fill><patternFill patternType="solid"><fgColor rgb="FF1F3A5F"/></patternFill></fill></fills>
<borders count="1"><border/></borders>
<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>
<cellXfs count="10">
<xf numFmtId="0" fontId="0" xfId="0"/>
<xf numFmtId="0" fontId="0" xfId="0" quotePrefix="1"/>
<xf numFmtId="0" fontId="1" fillId="2" xfId="0" quotePrefix="1" applyFont="1" applyFill="1"/>
<xf numFmtId="0" fontId="2" xfId="0" quotePrefix="1" applyFont="1"/>
<xf numFmtId="0" fontId="3" xfId="0" applyFont="1"/>
<xf numFmtId="164" fontId="0" xfId="0" applyNumberFormat="1"/>
<xf numFmtId="10" fontId="0" xfId="0" applyNumberFormat="1"/>
<xf numFmtId="4" fontId="0" xfId="0" applyNumberFormat="1"/>
<xf numFmtId="165" fontId="0" xfId="0" applyNumberFormat="1"/>
<xf numFmtId="0" fontId="4" xfId="0" applyFont="1" applyAlignment="1"><alignment horizontal="right"/></xf>
</cellXfs>
<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>
</styleSheet>"""


@dataclass(frozen=True, eq=False)
class Worksheet:
    """`rows` hold results of `cell`, and `widths` are in letters.

    With `frozen_columns`, the first row is a header that stays in view. `links` lead from a cell to a sheet.
    """

    name: str
    widths: Sequence[int]
    rows: Iterable[Iterable[str]]
    frozen_columns: int = 0
    links: Sequence[tuple[str, str]] = ()


def cell(value: Any, style: Style = Style.PLAIN) -> str:
    """What follows a cell's address."""
    if isinstance(value, float) and math.isfinite(value):
        return f's="{style}"><v>{float(value)!r}</v>'
    if pd.isna(value):
        return ">"
    if isinstance(value, float):
        return cell("infinite" if value > 0 else "minus infinite", Style.REMARK)
    if pd.api.types.is_bool(value):
        return f't="b"><v>{int(value)}</v>'
    if pd.api.types.is_integer(value):
        return f"><v>{value}</v>"
    if isinstance(value, datetime.date):
        return f's="{Style.DATE}"><v>{value.toordinal() - _DAY_ZERO}</v>'
    text = re.sub("_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", printable(str(value))[:_MAX_LETTERS])  # Excel's own escapes
    return f's="{style or Style.TEXT}" t="inlineStr"><is><t xml:space="preserve">{escape(text, False)}</t></is>'


def workbook(sheets: Sequence[Worksheet]) -> bytes:
    """The same sheets give the same bytes."""
    paths = [f"worksheets/sheet{number}.xml" for number in range(1, len(sheets) + 1)]
    kinds = dict.fromkeys(paths, "worksheet") | {"styles.xml": "styles"}
    types = "".join(
        f'<Override PartName="/xl/{path}" ContentType="{_CONTENT}.{kind}+xml"/>'
        for path, kind in (kinds | {"workbook.xml": "sheet.main"}).items()
    )
    default = '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    names = "".join(
        f'<sheet name="{escape(sheet.name)}" sheetId="{number}" r:id="rId{number}"/>'
        for number, sheet in enumerate(sheets, 1)
    )
    parts: dict[str, Iterable[str]] = {
        "[Content_Types].xml": [f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">{default}{types}</Types>'],
        "_rels/.rels": _relationships({"xl/workbook.xml": "officeDocument"}),
        "xl/workbook.xml": [
            f'<workbook {_MAIN} xmlns:r="{_RELATIONS}"><bookViews><workbookView/></bookViews>',
            f"<sheets>{names}</sheets></workbook>",
        ],
        "xl/_rels/workbook.xml.rels": _relationships(kinds),
        "xl/styles.xml": [_STYLES],
        **{f"xl/{path}": _worksheet(sheet) for path, sheet in zip(paths, sheets, strict=True)},
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=2) as archive:
        for path, pieces in parts.items():
            with io.TextIOWrapper(archive.open(path, "w"), "utf-8", newline="") as part:
                part.write(_XML)
                part.writelines(pieces)
    return content.getvalue()


def _relationships(kinds: dict[str, str]) -> Iterator[str]:
    yield f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
    for number, (path, kind) in enumerate(kinds.items(), 1):
        yield f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{path}"/>'
    yield "</Relationships>"


def _worksheet(sheet: Worksheet) -> Iterator[str]:
    letters = [_column_letters(number) for number in range(len(sheet.widths))]
    view = '<sheetView workbookViewId="0" showGridLines="0"/>'
    if frozen := sheet.frozen_columns:
        corner = f'topLeftCell="{_column_letters(frozen)}2" activePane="bottomRight"'
        view = f'<sheetView workbookViewId="0"><pane xSplit="{frozen}" ySplit="1" {corner} state="frozen"/></sheetView>'
    yield f"<worksheet {_MAIN}><sheetViews>{view}</sheetViews><cols>"
    for number, width in enumerate(sheet.widths, 1):
        yield f'<col min="{number}" max="{number}" width="{width}" customWidth="1"/>'
    yield "</cols><sheetData>"
    last = 0
    for last, row in enumerate(sheet.rows, 1):
        cells = [f'<c r="{letter}{last}" {content}</c>' for letter, content in zip(letters, row, strict=False)]
        yield f'<row r="{last}">{"".join(cells)}</row>'
    yield "</sheetData>"
    if frozen:
        yield f'<autoFilter ref="A1:{letters[-1]}{last}"/>'
    if sheet.links:
        links = [f"""<hyperlink ref="{address}" location="'{escape(name)}'!A1"/>""" for address, name in sheet.links]
        yield f"<hyperlinks>{''.join(links)}</hyperlinks>"
    yield "</worksheet>"


def _column_letters(number: int) -> str:
    """0 is A, and 26 is AA."""
    return (_column_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)
