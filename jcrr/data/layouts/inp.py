"""MARK's .inp files: a history, a count for each group, covariates, and a semicolon."""

import re
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from jcrr.data.encounters import Encounters
from jcrr.data.layouts.fate_blocks import read_known_fates, read_nests
from jcrr.data.layouts.mark_run import BLOCK, OPENING, Instructions
from jcrr.data.layouts.records import gather_records, written_tags
from jcrr.data.layouts.recovery_matrix import read_matrices
from jcrr.data.reading.assemble import assemble
from jcrr.data.reading.codes import split_strings
from jcrr.data.reading.groups import name_groups
from jcrr.data.reading.histories import interpret
from jcrr.data.reading.source import Source
from jcrr.data.tables.decoding import without_comments
from jcrr.data.tables.table import Table
from jcrr.display import counted
from jcrr.errors import DataError

OPTIONS = {"coding", "groups", "covariates", "id", "codes"}

_BLOCKS = {"recovery matrix": read_matrices, "nest survival": read_nests, "known fate": read_known_fates}
_RECORD = re.compile(r"[0-9A-Za-z.]+(,[0-9A-Za-z.]+)*\s+-?\d+(\.0*)?(\s+\S+)*")
_NUMERIC_RECORD = re.compile(r"[0-9A-Za-z.]{2,}(\s+(-?[\d.,]+([eE][+-]?\d+)?|NA))+")


def recognises(source: Source) -> bool:
    head = without_comments(source.text[:200_000])
    lines = [line.strip() for line in head.split("\n") if line.strip()][:100]
    if source.text.lstrip().startswith("/*") or any(map(OPENING.match, lines)):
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
    instructions = Instructions(source)
    records = instructions.records(text)
    top = list(islice(records, 1))
    if not top:
        raise DataError("The file has comments, but no histories.")
    if block := BLOCK.match(" ".join(top[0][1])):
        return _BLOCKS[block[1].lower()]([*top, *records], instructions)
    table = gather_records(chain(top, records), source)
    history, *others = table.columns
    width = len(table.columns)
    if len(history.values[0]) == 1 and width > 2:
        raise DataError(
            f"{table.places[0]}: the history is one character. If spaces part the occasions, remove them, "
            'or remove the semicolons and give layout="wide" and `freq`.'
        )
    codes = split_strings(replace(history, name="history"), source)
    instructions.name_covariates(len(others))
    counts, groups, rest = _columns(source, replace(table, columns=others), instructions.labels)
    rest = written_tags(source, rest)
    histories = interpret(codes, source)
    instructions.set_intervals(histories.events.shape[1] - 1)
    return assemble(source, histories, source.prepared(rest), counts, groups=groups)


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
