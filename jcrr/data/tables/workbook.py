"""Excel and OpenDocument workbooks."""

import io
import posixpath
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from xml.etree import ElementTree

from jcrr.data.notes import Notes
from jcrr.data.options import Options
from jcrr.data.tables.frames import cell_text
from jcrr.data.tables.header import find_table
from jcrr.data.tables.table import HISTORY_NAMES, RELEASED_NAMES, Table, key
from jcrr.display import listed, quoted
from jcrr.errors import DataError, suggest


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_workbook(raw: bytes, options: Options, notes: Notes) -> Table:
    """The sheet that `sheet` names, or else the one that holds the data."""
    sheets = _sheets(raw, options.sheet)
    tables: dict[str, tuple[Table, Notes]] = {}
    faults = []
    for name, cells in sheets.items():
        own = Notes()
        rows = ((number, [cell_text(cell) for cell in row]) for number, row in enumerate(cells, 1))
        try:
            tables[name] = find_table(rows, options, own, word="Row"), own
        except DataError as error:
            faults.append(f"Sheet {quoted(name)}: {error}")
    if not tables:
        raise DataError(faults[0] if faults else "The workbook has no visible sheet.")
    fit = {name: _fit(table, options) for name, (table, _) in tables.items()}
    chosen, *rivals = [name for name in fit if fit[name] == max(fit.values())]
    if rivals:
        names = listed(map(quoted, [chosen, *rivals]))
        raise DataError(f"The sheets {names} could each hold the data. Choose one with `sheet`.")
    table, own = tables[chosen]
    if len(sheets) > 1:
        others = listed(quoted(name) for name in sheets if name != chosen)
        notes.add(f"Sheet {quoted(chosen)} was read, and not {others}.")
    notes.adopt(own)
    return table


def _fit(table: Table, options: Options) -> tuple[int, bool, bool]:
    digits = any(text[:1].isdigit() for column in table.columns for text in column.texts[:50])
    named = len(table.named({key(name) for name in options.columns}))
    return named, bool(table.named(HISTORY_NAMES | RELEASED_NAMES)), digits and len(table) > 1


def _sheets(raw: bytes, sheet: str | int | None) -> dict[str, list[list]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = book.sheet_names
        if sheet is None:
            wanted = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        elif not isinstance(sheet, str) and -len(names) <= sheet < len(names):
            wanted = [names[sheet]]
        elif not (wanted := [name for name in names if key(name) == key(sheet)][:1]):
            raise DataError(f"The workbook has no sheet {quoted(sheet)}. {suggest(sheet, names)}")
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in wanted}
    except CalamineError as error:
        raise DataError(
            f"The file is an archive, or a damaged or locked workbook ({error}). Save it again, or as CSV."
        ) from None
    for name, cells in sheets.items():
        # The reader gives an error as an empty cell, which would pass for a value that was never taken.
        with suppress(zipfile.BadZipFile, ElementTree.ParseError, LookupError):  # not an .xlsx file
            for row, column, text in _errors(raw, name):
                cells[row][column] = text
    return sheets


def _errors(raw: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, the column and the text of each cell such as #DIV/0!."""
    with zipfile.ZipFile(io.BytesIO(raw)) as parts:
        book, links = (
            ElementTree.fromstring(parts.read(f"xl/{part}"))
            for part in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        own = {each.get("name"): each.attrib for each in book.iterfind(".//{*}sheet")}[sheet]
        link = {name.rpartition("}")[2]: value for name, value in own.items()}["id"]
        target = {each.get("Id"): each.attrib["Target"] for each in links}[link]
        cells = parts.read(posixpath.join("/xl", target).lstrip("/"))
    for cell in ElementTree.fromstring(cells).iterfind(".//{*}c[@t='e']") if b't="e"' in cells else ():
        letters = cell.attrib["r"].rstrip("0123456789")
        column = sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))
        yield int(cell.attrib["r"][len(letters) :]) - 1, column - 1, cell.findtext("{*}v", "")
