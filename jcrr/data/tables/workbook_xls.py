"""A survey of Excel's workbooks from before 2007."""

import io
from typing import Any

from jcrr.data.tables.workbook_survey import Block, Survey


def survey_xls(raw: bytes) -> dict[str, Survey]:
    """Empty if xlrd cannot open the file, which the reader of values may yet read, or explain better."""
    import xlrd

    surveys = {}
    options = {"formatting_info": True, "ragged_rows": True, "on_demand": True, "logfile": io.StringIO()}
    try:
        book = xlrd.open_workbook(file_contents=raw, ignore_workbook_corruption=True, **options)
        for name in book.sheet_names():
            surveys[name] = _sheet(book.sheet_by_name(name))
            book.unload_sheet(name)
    except Exception:  # xlrd meets damage with any error at all
        return {}
    return surveys


def _sheet(sheet: Any) -> Survey:
    import xlrd

    survey = Survey()
    survey.merged = [
        Block(top, left, bottom - 1, right - 1) for top, bottom, left, right in sheet.merged_cells
    ]
    for row in range(sheet.nrows):
        for column, (kind, value) in enumerate(zip(sheet.row_types(row), sheet.row_values(row), strict=True)):
            if kind in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                continue
            survey.count(row, column)
            if kind == xlrd.XL_CELL_ERROR:
                survey.errors.append((Block.cell(row, column), xlrd.error_text_from_code[value]))
            elif value == "":
                survey.empty_texts.append(Block.cell(row, column))
    return survey
