"""The `recovery matrix` blocks of an .inp file: a row for each release, then the numbers released."""

import re

import numpy as np

from jcrr.data.encounters import DEAD, Encounters
from jcrr.data.layouts.mark_run import Instructions
from jcrr.data.reading.covariates import ages_of
from jcrr.data.reading.groups import name_groups
from jcrr.data.reading.releases import Releases, from_releases
from jcrr.data.reading.timeline import settle
from jcrr.data.tables.header import Row
from jcrr.data.tables.table import check_size
from jcrr.display import counted, quoted
from jcrr.errors import DataError


def read_matrices(records: list[Row], instructions: Instructions) -> Encounters:
    source, labels = instructions.source, instructions.labels
    options = source.options
    if options.covariates or isinstance(options.age, str):
        raise DataError("A recovery matrix has no columns for `covariates` or `age` to name.")
    blocks: dict[int, list[Row]] = {}
    for line, fields in records:
        if opening := re.fullmatch(r"recovery matrix group ?= ?(\d+) ?(.*)", " ".join(fields), re.IGNORECASE):
            if opening[2] or int(opening[1]) in blocks:
                raise DataError(f"Line {line} needs a group number of its own, and then a semicolon.")
            block = blocks[int(opening[1])] = []
        elif wrong := [field for field in fields if not re.fullmatch(r"[0-9]{1,12}", field)]:
            raise DataError(f"Line {line}: {quoted(wrong[0])} is not a count, as a recovery matrix needs.")
        else:
            block.append((line, fields))
    numbers = sorted(blocks)
    matrices = [_matrix(number, blocks[number]) for number in numbers]
    if len({found.shape[1] for _, found, _ in matrices}) > 1:
        raise DataError("The groups' recovery matrices must all have the same number of columns.")
    released, found, lines = (np.concatenate(parts) for parts in zip(*matrices, strict=True))
    sizes = [len(matrix[0]) for matrix in matrices]
    group = np.repeat(np.arange(len(sizes)), sizes)
    named = {i: labels[number] for i, number in enumerate(numbers, 1) if number in labels}
    releases = Releases(
        occasion=np.concatenate([np.arange(size) for size in sizes]),
        released=released,
        found=found,
        places=[f"Line {line}" for line in lines],
        static={name: levels[group] for name, levels in name_groups(source, len(sizes), named).items()},
        ages=ages_of(None, np.arange(len(released)), options),
    )
    remark = " Each column of a recovery matrix is an interval."
    instructions.set_intervals(found.shape[1] - 1)
    return from_releases(releases, settle(found.shape[1], None, source.options, remark), DEAD)


def _matrix(number: int, block: list[Row]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers released, the recoveries [release, occasion], and each release's line."""
    if len(block) < 2 or len(block[-1][1]) != len(block) - 1:
        where = f"Line {block[-1][0]}: the" if block else "The"
        raise DataError(
            f"{where} recovery matrix of group {number} must end with the numbers released, one for each of "
            "its rows. End every row with a semicolon."
        )
    *rows, (_, released) = block
    n_intervals = len(rows[0][1])
    check_size(len(rows), n_intervals + 1)
    found = np.zeros((len(rows), n_intervals + 1), dtype=np.int64)
    for release, (line, fields) in enumerate(rows):
        if len(fields) not in (n_intervals - release, n_intervals):
            raise DataError(
                f"Line {line} has {counted(len(fields), 'count')}, but row {release + 1} of this recovery "
                f"matrix needs {max(n_intervals - release, 0)}."
            )
        found[release, -len(fields) :] = [int(field) for field in fields]
    return np.array([int(field) for field in released]), found, np.array([line for line, _ in rows])
