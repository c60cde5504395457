"""One sheet as a table, in which no cell is missing unless it looks empty in a spreadsheet program."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from jcrr.data.notes import Notes
from jcrr.data.options import Options
from jcrr.data.tables.frames import cell_text
from jcrr.data.tables.header import find_table
from jcrr.data.tables.table import Table
from jcrr.data.tables.workbook_survey import Block, Survey
from jcrr.display import listed
from jcrr.errors import DataError

RECALCULATE = "Open the workbook in a spreadsheet program, and save it again."


@dataclass
class Sheet:
    rows: dict[int, list[Any]]
    """Those that hold something, by their position from 0."""
    survey: Survey | None

    @classmethod
    def of(cls, cells: list[list[Any]], start: tuple[int, int], survey: Survey | None) -> "Sheet":
        """`start` is the position of the first of the `cells`."""
        margin = [""] * start[1]
        rows = {i: margin + row for i, row in enumerate(cells, start[0]) if row.count("") < len(row)}
        # The reader gives an error as an empty cell, which would pass for a value that was never taken.
        for block, text in survey.errors if survey else ():
            for number in range(block.top, block.bottom + 1):
                row = rows.setdefault(number, [])
                row += [""] * (max(len(margin) + len(cells[0] if cells else ""), block.right + 1) - len(row))
                row[block.left : block.right + 1] = [text] * (block.right + 1 - block.left)
        return cls(dict(sorted(rows.items())), survey)

    def table(self, options: Options) -> tuple[Table, Notes]:
        try:
            table, notes = self._find(options)
        except DataError as error:
            if self.survey and self.survey.uncomputed:
                raise DataError(f"{error} {_no_value(self.survey.uncomputed)} {RECALCULATE}") from None
            raise
        if self.survey is None:
            notes.doubt("Errors and merged cells could not be looked for, and may be missing. Save as .xlsx.")
        elif spread := self._spread_merged(self.survey.merged, _body(table)):
            table, notes = self._find(options)
            # Down a column, merging is a usual way to repeat a value. Across columns it may be a remark.
            tell = notes.doubt if any(block.right > block.left for block in spread) else notes.add
            tell(f"The value of merged cells was given to each of them, in {listed(spread)}.")
        return table, notes

    def check_formulas(self, table: Table, notes: Notes) -> None:
        """For the sheet that was chosen."""
        if self.survey is None:
            return
        body = _body(table)
        if within := _in_rows(self.survey.uncomputed, body):
            raise DataError(f"{_no_value(within)} {RECALCULATE}")
        if outside := self.survey.uncomputed:
            notes.doubt(f"{_no_value(outside)} Any data there were left out. {RECALCULATE}")
        if unsure := self.survey.empty_texts:
            notes.doubt(
                f"The empty text in {listed(unsure)} was taken as missing. If it is from formulas that were "
                f"never computed, {RECALCULATE[0].lower()}{RECALCULATE[1:]}"
            )

    def _find(self, options: Options) -> tuple[Table, Notes]:
        notes = Notes()
        rows = ((number + 1, [cell_text(cell) for cell in row]) for number, row in self.rows.items())
        return find_table(rows, options, notes, word="Row"), notes

    def _spread_merged(self, merged: list[Block], body: set[int]) -> list[Block]:
        """Only within the data: a merged title stays a title, and merging adds no row and no column."""
        merged = [block for block in merged if block.top in body]
        if not merged:
            return []
        used = {column for row in self.rows.values() for column, cell in enumerate(row) if cell != ""}
        spread, last = {}, max(body)
        for block in merged:
            if (value := "".join(map(cell_text, self.rows[block.top][block.left : block.left + 1]))) == "":
                continue
            columns = [column for column in used if block.left <= column <= block.right]
            for number in body.intersection(range(block.top, min(block.bottom, last) + 1)):
                row = self.rows[number]
                for column in columns:
                    if row[column : column + 1] == [""]:
                        row[column] = spread[block] = value
        return sorted(spread)


def _body(table: Table) -> set[int]:
    return set((table.places.numbers - 1).tolist())


def _in_rows(blocks: Iterable[Block], rows: set[int]) -> list[Block]:
    return [block for block in blocks if not rows.isdisjoint(range(block.top, block.bottom + 1))]


def _no_value(formulas: list[Block]) -> str:
    return f"The file holds a formula but not its value in {listed(formulas)}."
