"""Excel and OpenDocument workbooks."""

import io
import struct
import zipfile
import zlib
from xml.etree import ElementTree

from jcrr.data.notes import Notes
from jcrr.data.options import Options
from jcrr.data.tables.table import HISTORY_NAMES, RELEASED_NAMES, Table, key
from jcrr.data.tables.workbook_ods import survey_ods
from jcrr.data.tables.workbook_sheet import Sheet
from jcrr.data.tables.workbook_survey import check_extent
from jcrr.data.tables.workbook_xls import survey_xls
from jcrr.data.tables.workbook_xlsx import survey_xlsx
from jcrr.display import listed, quoted
from jcrr.errors import DataError, suggest

# Each is about a gigabyte. Of .xls and .ods files the reader keeps every sheet, and copies those asked for.
MOST_EMPTY_CELLS, MOST_EMPTY_CELLS_KEPT = 25_000_000, 17_000_000
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    ElementTree.ParseError,
    LookupError,
    ValueError,
    RuntimeError,
    EOFError,
)


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_workbook(raw: bytes, options: Options, notes: Notes) -> Table:
    """The sheet that `sheet` names, or else the one that holds the data."""
    sheets = _sheets(raw, options.sheet)
    tables: dict[str, tuple[Table, Notes]] = {}
    faults = []
    for name, sheet in sheets.items():
        try:
            tables[name] = sheet.table(options)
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
    sheets[chosen].check_formulas(table, own)
    if len(sheets) > 1:
        others = listed(quoted(name) for name in sheets if name != chosen)
        notes.add(f"Sheet {quoted(chosen)} was read, and not {others}.")
    notes.adopt(own)
    return table


def _fit(table: Table, options: Options) -> tuple[int, bool, bool]:
    digits = any(text[:1].isdigit() for column in table.columns for text in column.texts[:50])
    named = len(table.named({key(name) for name in options.columns}))
    return named, bool(table.named(HISTORY_NAMES | RELEASED_NAMES)), digits and len(table) > 1


def _sheets(raw: bytes, sheet: str | int | None) -> dict[str, Sheet]:
    from python_calamine import CalamineError

    try:
        return _surveyed_and_read(raw, sheet)
    except (CalamineError, *DAMAGE) as error:
        raise DataError(
            f"The file is an archive, or a damaged or locked workbook ({error}). Save it again, or as CSV."
        ) from None


def _surveyed_and_read(raw: bytes, sheet: str | int | None) -> dict[str, Sheet]:
    """The survey comes first, since it alone can tell that reading is safe."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(b"PK") else None
    surveys = {}
    if archive is None or "content.xml" in archive.namelist():
        surveys = survey_xls(raw) if archive is None else survey_ods(archive)
        check_extent(surveys, MOST_EMPTY_CELLS_KEPT)
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = book.sheet_names
    if sheet is None:
        wanted = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    elif not isinstance(sheet, str) and -len(names) <= sheet < len(names):
        wanted = [names[sheet]]
    elif not (wanted := [name for name in names if key(name) == key(sheet)][:1]):
        raise DataError(f"The workbook has no sheet {quoted(sheet)}. {suggest(sheet, names)}")
    if archive is not None and not surveys:
        surveys = survey_xlsx(archive, wanted)
        check_extent(surveys, MOST_EMPTY_CELLS, ", choose another sheet with `sheet`" * (len(names) > 1))
    sheets = {}
    for name in wanted:
        cells = book.get_sheet_by_name(name)
        sheets[name] = Sheet.of(cells.to_python(), cells.start or (0, 0), surveys.get(name))
    return sheets
