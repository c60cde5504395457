"""The flags of `jcrr.read`."""

# ruff: noqa: RUF009  # Typer reads each option from its default

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jcrr
from jcrr.cli import console, syntax
from jcrr.cli.flags import panel, stated
from jcrr.errors import JcrrError

option = panel("Reading the file")


@dataclass(frozen=True)
class Reading:
    layout: str | None = option("NAME", "inp, headed, ch, wide, long, nests, marray or recoveries.")
    coding: str | None = option("NAME", "live, 012, ld (live-dead pairs), known-fate or states.")
    codes: list[str] | None = option("CODE=MEANING", "unseen, dead, removed, unknown or a state: 3=unseen.")
    groups: list[str] | None = option("NAME=LEVELS", "An .inp file's columns of counts: sex=male,female.")
    covariates: list[str] | None = option("NAMES", "Names for columns that have none.")
    histories: list[str] | None = option("COLUMNS", "The column of histories, or those of the occasions.")
    id: str | None = option("COLUMN", "The tags.", "--id")
    time: str | None = option("COLUMNS", "A long table's times or dates, or its year,month,day.")
    status: str | None = option("COLUMN", "A long table's alive, dead or removed.")
    state: str | None = option("COLUMN", "A long table's states.")
    freq: str | None = option("COLUMN", "The counts. -1 is the last column.")
    age: str | None = option("AGE|COLUMN", "The age at first capture.")
    where: str | None = option("CONDITION", 'The rows to keep: "period > 0".')
    max_gap: float | None = option("TIME", "A tag seen again after longer than this is a new animal.")
    per_animal: list[str] | None = option(
        "COLUMN=RULE", "Each animal's commonest, first, last or mean value."
    )
    start: str | None = option("LABEL", "The first occasion's year, number or date.")
    intervals: str | None = option("NUMBERS", "The time between occasions: one number, or one for each.")
    sessions: str | None = option(
        "NUMBERS|COLUMN", "A robust design: the occasions in each session, as 2,2,4."
    )
    dates: str | None = option("COLUMNS|DATES", "The occasions' dates, or the columns that hold them.")
    occasions: str | None = option("FILE", "A table of environmental covariates.")
    per_occasion: list[str] | None = option("COLUMN=RULE", "The sum or mean of an occasion's rows there.")
    time_unit: str | None = option("UNIT", "day, week, month or year.")
    pool: str | None = option("PERIOD|STARTS", "Join dates by week, month or year, or from listed starts.")
    deaths: str | None = option("WHEN", "A death came before (the default) or after its row's occasion.")
    factors: list[str] | None = option("COLUMNS", "Numbers that are codes for classes.")
    ignore: list[str] | None = option("COLUMNS", "Columns to leave out.")
    missing: list[str] | None = option("TEXTS", "More spellings of a missing value: -999, or tag=0.")
    decimal: str | None = option("MARK", "The decimal mark, a point or a comma.")
    day_first: bool | None = option(None, "How to read 01/02/2024.", "--day-first/--month-first")
    header: bool | None = option(None, "Whether the first row holds names.", "--header/--no-header")
    encoding: str | None = option("NAME", "A code page, such as cp1250.")
    sheet: str | None = option("NAME", "A workbook's sheet or an R object, by name or position.")

    def data(self, file: str) -> Any:
        if is_saved(file):
            raise JcrrError(f'"{file}" is a saved result. Give the file of data.')
        data = jcrr.read(file, **{name: _parsed(name, given) for name, given in stated(self).items()})
        console.current().covariates.update(data.static, data.varying, data.environment)
        return data

    def refuse(self, *others: Any) -> None:
        """A saved result holds its data and its model, so no flag may state them."""
        for name in (name for group in (self, *others) for name in stated(group)):
            raise JcrrError(f"--{name.replace('_', '-')} is for a file of data, not for a saved result.")


def is_saved(file: str) -> bool:
    from jcrr.analysis.storage.archive import is_archive

    return is_archive(Path(file).expanduser())


def groups_of(texts: list[str]) -> dict[str, list[str]]:
    named = [text if len(syntax.split(text, "=")) > 1 else f"group={text}" for text in texts]
    return syntax.pairs("--groups", named, "sex=male,female", syntax.items)


def intervals_of(text: str) -> Any:
    lengths = syntax.numbers("--intervals", text, "1,1,2")
    return lengths[0] if len(lengths) == 1 else lengths


def _column(text: str) -> str | int:
    """A whole number is a position, unless a column has it for a name."""
    parsed = syntax.value(text)
    return parsed if isinstance(parsed, int) and str(parsed) == text else text


def _spelling(text: str) -> Any:
    """A missing value of every column, or as COLUMN=VALUE, of one."""
    column, mark, spelling = text.partition("=")
    return {column: syntax.value(spelling)} if column and mark else syntax.value(text)


def _pairs(flag: str, given: list[str], example: str) -> dict[str, str]:
    """From lists such as D=removed,R=removed. With nothing before `=`, it is for the empty cell."""
    texts = [part for text in given for part in syntax.split(text)]
    named = syntax.pairs(flag, [f"''{text}" if text[:1] == "=" else text for text in texts], example)
    return {syntax.unquoted(name): syntax.unquoted(value) for name, value in named.items()}


def _parsed(name: str, given: Any) -> Any:
    match name:
        case "groups":
            return groups_of(given)
        case "intervals":
            return intervals_of(given)
        case "sessions" if "," in given or given.isdigit():
            return syntax.numbers("--sessions", given, "2,2,4")
        case "covariates" | "factors" | "ignore":
            return syntax.items(given)
        case "histories":
            return [_column(item) for item in syntax.items(given)]
        case "missing":
            return [_spelling(item) for item in syntax.items(given)]
        case "codes":
            return _pairs("--codes", given, "3=unseen")
        case "per_animal":
            return _pairs("--per-animal", given, "sex=commonest")
        case "per_occasion":
            return _pairs("--per-occasion", given, "effort=sum")
        case "dates":
            return syntax.items(given)
        case "time":
            return [_column(item) for item in syntax.items(given)] if "," in given else _column(given)
        case "id" | "status" | "state" | "freq":
            return _column(given)
        case "sheet":
            return _column(given) if len(given) < 3 else given  # a longer number is a year
        case "age" | "start":
            return syntax.value(given)
        case "pool" if not given.isalpha():
            return [syntax.value(item) for item in syntax.items(given)]
    return given


def unbootstrapped(result: Any) -> Any:
    """A bootstrap's fit; a fit or a posterior as it is."""
    return getattr(result, "fit", result)
