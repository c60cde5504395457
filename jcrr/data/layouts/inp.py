"""MARK's .inp files: a history, a count for each group, covariates, and a semicolon."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pandas as pd

from jcrr.data.encounters import Encounters
from jcrr.data.layouts.recovery_matrix import read_matrices
from jcrr.data.reading.assemble import assemble
from jcrr.data.reading.codes import split_strings
from jcrr.data.reading.groups import name_groups
from jcrr.data.reading.histories import interpret
from jcrr.data.reading.source import Source
from jcrr.data.tables.column import Column
from jcrr.data.tables.decoding import without_comments
from jcrr.data.tables.header import Row
from jcrr.data.tables.table import Table, gather, spelled
from jcrr.data.writing.record import damaged
from jcrr.display import counted, quoted
from jcrr.errors import DataError

OPTIONS = {"coding", "groups", "covariates", "id"}

_BLOCK = re.compile(r"([a-z][a-z -]{2,40}?)\s+group\s*=\s*\d+", re.IGNORECASE)
_RECORD = re.compile(r"[0-9A-Za-z.]+\s+-?\d+(\.0*)?(\s+\S+)*")
_NUMERIC_RECORD = re.compile(r"[0-9A-Za-z.]{2,}(\s+(-?[\d.,]+([eE][+-]?\d+)?|NA))+")
_OPENING = re.compile(rf"{_BLOCK.pattern}|glabel\s*\(|proc (title|chmatrix)", re.IGNORECASE)
_GROUP_LABEL = re.compile(r"glabel\s*\(\s*(\d+)\s*\)\s*=\s*(.+)", re.IGNORECASE)


def recognises(source: Source) -> bool:
    head = without_comments(source.text[:200_000])
    lines = [line.strip() for line in head.split("\n") if line.strip()][:100]
    if source.text.lstrip().startswith("/*") or any(map(_OPENING.match, lines)):
        return True
    if ";" in head:
        parts = [[part.strip() for part in line.split(";") if part] for line in lines]
        records = [bool(own) and all(map(_RECORD.fullmatch, own)) for own in parts]
        return 2 * sum(records) >= len(lines) > 0 and any(line.endswith(";") for line in lines)
    if not lines or any(map(source.options.given, ("freq", "time", "id"))):
        return False
    histories = [line.split()[0] for line in lines]
    plain = all(set(h) <= set("012.") for h in histories) or any(h.startswith("0") for h in histories)
    return plain and all(map(_NUMERIC_RECORD.fullmatch, lines))


def read(source: Source) -> Encounters:
    if not source.text:
        raise DataError('layout="inp" is for a text file in MARK\'s format, not for a table.')
    if source.options.given("id") and not source.record and not source.options.covariates:
        raise DataError("`id` must be one of the columns that `covariates` names.")
    text = without_comments(source.text)
    if stray := re.search(r"/\*|\*/", text) if "*" in text else None:
        fault = "opens a comment that is never closed" if stray[0] == "/*" else "closes no comment with */"
        raise DataError(f"Line {text.count(chr(10), 0, stray.start()) + 1} {fault}.")
    labels: dict[int, str] = {}
    records = _records(text, labels, source)
    top = list(islice(records, 300))
    if not top:
        raise DataError("The file has comments, but no histories.")
    if _BLOCK.match(" ".join(top[0][1])):
        return read_matrices(source, [*top, *records], labels)
    width = Counter(sorted(len(fields) for _, fields in top)).most_common(1)[0][0]
    table, _ = gather(_of_width(chain(top, records), width), width, "Line")
    history, *others = spelled(table, source.options).columns
    if len(history.values[0]) == 1 and width > 2:
        raise DataError(
            f"{table.places[0]}: the history is one character. If spaces part the occasions, remove them, "
            'or remove the semicolons and give layout="wide" and `freq`.'
        )
    codes = split_strings(replace(history, name="history"), source.notes)
    counts, groups, rest = _columns(source, replace(table, columns=others), labels)
    if source.record and source.record.options.get("id"):
        rest = replace(rest, columns=[_tags(source.text, rest), *rest.columns])
    histories = interpret(codes, source.options.coding, source.notes)
    return assemble(source, histories, source.prepared(rest), counts, groups=groups)


def _tags(text: str, table: Table) -> Column:
    """`write` puts each tag in a comment before its history, as MARK's users do."""
    codes, tags = pd.factorize(np.array(re.findall(r"(?m)^/\* (\S*) \*/ +\S", text), dtype=object))
    if len(codes) != len(table):
        raise damaged()
    return Column("id", codes, tags, table.places)


def _records(text: str, labels: dict[int, str], source: Source) -> Iterator[Row]:
    """Each statement's line and fields. Statements that hold no data are dealt with here."""
    end = ";" if ";" in text else "\n"
    line = 1
    for statement in text.split(end):
        fields = statement.split()
        start = line + statement.count("\n", 0, statement.find(fields[0])) if fields else line
        line += statement.count("\n") + (end == "\n")
        if not fields or (fields[0][0].isalpha() and _is_instruction(fields, start, labels, source)):
            continue
        if "\n" in statement.strip():
            _check_continuation(statement, start)
        yield start, fields


def _check_continuation(statement: str, line: int) -> None:
    """A record may run over several lines, but not if the next line is a record itself."""
    first, second = [row.split() for row in statement.strip().split("\n") if row.strip()][:2]
    alike = len(first) == len(second) > 1 and len(first[0]) == len(second[0]) > 1
    if alike and re.fullmatch(r"(?!\d+\.\d+$)[0-9A-Z.]+", second[0]):
        raise DataError(f"Line {line} lacks the semicolon that ends its record.")


def _is_instruction(fields: list[str], line: int, labels: dict[int, str], source: Source) -> bool:
    statement = " ".join(fields)
    if (block := _BLOCK.match(statement)) and block[1].lower() != "recovery matrix":
        raise DataError(
            f"Line {line} starts a {quoted(block[1].lower())} block, which jcrr does not model. "
            "It reads encounter histories and recovery matrices."
        )
    if found := _GROUP_LABEL.fullmatch(statement):
        labels[int(found[1])] = found[2]
    elif statement.lower().startswith("time interval"):
        if source.options.intervals is None:
            source.options = replace(source.options, intervals=re.findall(r"[\d.]+", statement))
    elif fields[0].lower() == "proc":
        source.notes.add(f"Line {line}, {quoted(statement)}, is an instruction to MARK and was passed over.")
    else:
        return False
    return True


def _of_width(records: Iterator[Row], width: int) -> Iterator[Row]:
    for line, fields in records:
        if len(fields) != width:
            remedy = "End each record with a semicolon, and put any other text between /* and */."
            raise DataError(
                f"Line {line}: the record {quoted(' '.join(fields))} has {counted(len(fields), 'field')}, "
                f"but most have {width}. {remedy if len(fields) > width else 'Complete it or delete it.'}"
            )
        yield line, fields


def _columns(source: Source, table: Table, labels: dict[int, str]) -> tuple[np.ndarray, dict, Table]:
    """Part the columns after the history into counts and covariates."""
    names = [str(name) for name in source.options.covariates]
    n_groups = len(table.columns) - len(names)
    if n_groups < 1:
        raise DataError(
            f"Each history is followed by {counted(len(table.columns), 'column')}, too few for a count"
            + (f" and the {len(names)} named in `covariates`." if names else ".")
        )
    try:
        counts = np.column_stack([column.counts(dot_is_decimal=True) for column in table.columns[:n_groups]])
    except DataError as error:
        hint = " If the last columns are covariates, name them in `covariates`." if n_groups > 1 else ""
        raise DataError(f"{error}{hint}") from None
    groups = name_groups(source, n_groups, labels)
    covariates = [replace(c, name=name) for c, name in zip(table.columns[n_groups:], names, strict=True)]
    return counts, groups, Table(covariates, table.places)
