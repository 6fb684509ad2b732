"""Spreadsheets: xlsx, xls and ods. A sheet becomes CSV, since it may have titles as text may."""

import csv
import io
from pathlib import Path

from agentd.errors import InputError, listing, suggestion
from agentd.formats.binary import WORKBOOK, reading
from agentd.formats.notes import leave_note


def read_sheet(raw: bytes, path: Path, wanted: str | None) -> tuple[str, str]:
    """What it is, and its text. By default it is the first sheet that has any."""
    with reading(path, WORKBOOK):
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(
                path, f"it has no sheet {wanted!r}", suggestion(wanted, book.sheet_names)
            )
        shown = [
            one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible
        ]
        sheets = (book.get_sheet_by_name(name) for name in ([wanted] if wanted else shown))
        if not (filled := [sheet for sheet in sheets if sheet.height]):
            return WORKBOOK.name, ""
        rows, name = filled[0].to_python(), filled[0].name
        above = filled[0].start[0] if filled[0].start else 0
    if others := listing(sheet.name for sheet in filled[1:]):
        leave_note(path, f"the sheet {name!r} is read, and not {others}; sheet names another")
    text = io.StringIO()
    text.write("\n" * above)  # So that a line has its row's number.
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return f"the sheet {name!r} of {WORKBOOK.name}", text.getvalue()


def _cell(value: object) -> str:
    """A spreadsheet has no whole numbers, and a name 7 must stay 7."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
