"""A survey of Excel's zipped workbooks: .xlsx and .xlsm, in XML, and .xlsb, in binary records."""

import posixpath
import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import IO
from xml.etree import ElementTree
from zipfile import ZipFile

from jcrr.data.tables.workbook_survey import Block, Survey

# The numbers of binary records.
ROW, SHEET, MERGE = 0, 156, 176
VALUES, ERRORS = range(2, 12), (3, 11)


def survey_xlsx(archive: ZipFile, sheets: Iterable[str]) -> dict[str, Survey]:
    parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    book = min((name for name in parts if name.endswith(("workbook.xml", "workbook.bin"))), key=len)
    folder, file = posixpath.split(book)
    is_binary, content = file.endswith(".bin"), archive.read(parts[book])
    links = dict(_binary_links(content) if is_binary else _links(content))
    relations = ElementTree.fromstring(archive.read(parts[posixpath.join(folder, "_rels", f"{file}.rels")]))
    targets = {each.get("Id"): each.attrib["Target"].lower() for each in relations}
    surveys = {}
    for name in sheets:
        target = targets[links[name]]
        part = target if target in parts else posixpath.normpath(posixpath.join("/", folder, target))[1:]
        with archive.open(parts[part]) as stream:
            surveys[name] = _binary_sheet(stream.read()) if is_binary else _sheet(stream)
    return surveys


def _links(book: bytes) -> Iterator[tuple[str, str]]:
    for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet"):
        attributes = {name.rpartition("}")[2]: value for name, value in sheet.items()}
        yield attributes["name"], attributes["id"]


def _sheet(stream: IO[bytes]) -> Survey:
    survey, row = Survey(), -1
    for _, element in ElementTree.iterparse(stream):
        if element.tag.endswith("mergeCell"):
            corners = element.attrib["ref"].split(":")
            survey.merged.append(Block(*_position(corners[0]), *_position(corners[-1])))
        elif element.tag == "row" or element.tag.endswith("}row"):
            # A row or a cell that states no position follows the one before.
            row = int(element.get("r", row + 2)) - 1
            space, place = element.tag.removesuffix("row"), (row, -1)
            for cell in element.iterfind(f"{space}c"):
                place = _position(cell.attrib["r"]) if "r" in cell.attrib else (row, place[1] + 1)
                if len(cell):
                    _note(survey, cell, space, place)
            element.clear()
    return survey


def _note(survey: Survey, cell: ElementTree.Element, space: str, place: tuple[int, int]) -> None:
    survey.count(*place)
    kind, value = cell.get("t"), cell.findtext(f"{space}v")
    if kind == "e" and value:
        survey.errors.append((Block.cell(*place), value))
    elif not value and cell.find(f"{space}f") is not None:
        gave_no_text = kind == "str" and value == ""
        if not gave_no_text and cell.find(f"{space}is") is None:
            survey.uncomputed.append(Block.cell(*place))


def _position(address: str) -> tuple[int, int]:
    letters = address.rstrip("0123456789")
    return int(address[len(letters) :]) - 1, _column(letters)


@lru_cache(maxsize=2**14)
def _column(letters: str) -> int:
    digits = [ord(letter) - ord("A") + 1 for letter in letters.upper() if letter != "$"]
    return sum(digit * 26**power for power, digit in enumerate(reversed(digits))) - 1


def _binary_links(book: bytes) -> Iterator[tuple[str, str]]:
    for kind, body in _records(book):
        if kind == SHEET:
            end = 12 + 2 * int.from_bytes(body[8:12], "little")
            yield body[end + 4 :].decode("utf-16-le"), body[12:end].decode("utf-16-le")


def _binary_sheet(content: bytes) -> Survey:
    from xlrd import error_text_from_code

    survey, row = Survey(), 0
    for kind, body in _records(content):
        if kind == ROW:
            row = int.from_bytes(body[:4], "little")
        elif kind in VALUES:
            survey.count(row, column := int.from_bytes(body[:4], "little"))
            if kind in ERRORS:
                survey.errors.append((Block.cell(row, column), error_text_from_code.get(body[8], "#VALUE!")))
        elif kind == MERGE:
            top, bottom, left, right = struct.unpack("<4I", body)
            survey.merged.append(Block(top, left, bottom, right))
    return survey


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(content):
        kind, at = _seven_bits_a_byte(content, at)
        size, at = _seven_bits_a_byte(content, at)
        yield kind, content[at : at + size]
        at += size


def _seven_bits_a_byte(content: bytes, at: int) -> tuple[int, int]:
    """A number of up to four bytes, and the position after it."""
    number = 0
    for length, byte in enumerate(content[at : at + 4]):
        number |= (byte & 127) << (7 * length)
        if byte < 128:
            return number, at + length + 1
    raise ValueError("a record is cut short")
