"""A survey of OpenDocument workbooks, in which one element may stand for many rows or columns."""

import re
from xml.etree import ElementTree
from zipfile import ZipFile

from jcrr.data.tables.workbook_survey import Block, Survey

TABLE, OFFICE, TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)
CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
VALUES = [f"{OFFICE}{kind}value" for kind in ("", "date-", "time-", "boolean-", "string-")]
ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")


def survey_ods(archive: ZipFile) -> dict[str, Survey]:
    surveys: dict[str, Survey] = {}
    survey, row = Survey(), 0
    with archive.open("content.xml") as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag == f"{TABLE}table-row":
                rows, column = int(element.get(f"{TABLE}number-rows-repeated", 1)), 0
                for cell in element:
                    columns = int(cell.get(f"{TABLE}number-columns-repeated", 1))
                    _note(survey, cell, Block(row, column, row + rows - 1, column + columns - 1))
                    column += columns
                row += rows
                element.clear()
            elif element.tag == f"{TABLE}table":
                surveys.setdefault(element.get(f"{TABLE}name", ""), survey)
                survey, row = Survey(), 0
    return surveys


def _note(survey: Survey, cell: ElementTree.Element, block: Block) -> None:
    lines = ["".join(paragraph.itertext()) for paragraph in cell.findall(f"{TEXT}p")]
    has_value = bool(lines) or any(name in cell.attrib for name in VALUES)
    has_formula = f"{TABLE}formula" in cell.attrib
    if not (has_value or has_formula or f"{OFFICE}value-type" in cell.attrib):
        return
    survey.count(block.bottom, block.right)
    text = "\n".join(lines)
    # Older programs mark no error as such, and give it the value 0.
    if cell.get(CALC_TYPE) == "error" or (has_formula and ERROR.fullmatch(text)):
        survey.errors.append((block, text or "#VALUE!"))
    elif has_formula and not has_value:
        survey.uncomputed.append(block)
    down, across = (int(cell.get(f"{TABLE}number-{way}-spanned", 1)) - 1 for way in ("rows", "columns"))
    if down or across:
        survey.merged.append(block._replace(bottom=block.bottom + down, right=block.right + across))
