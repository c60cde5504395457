"""U-CARE's three ways of merging the lines of a table whose expected counts are low."""

import numpy as np

LOW = 2  # an expected count below this is too small for Pearson's statistic
ROWS, COLUMNS = 0, 1


def is_sparse(table: np.ndarray) -> bool:
    return _thinnest(table, len(table)) is not None


def pool_ends(table: np.ndarray) -> np.ndarray:
    """For tests 2 and 3: merge end columns, the thinner end after the first merge."""
    step = 1
    while table.shape[1] > 2 and is_sparse(table):
        table = np.column_stack([table[:, :-2], table[:, -2:].sum(axis=1)])
        if table[:, 0].sum() < table[:, -1].sum():
            table, step = table[:, ::-1], -step
    return table[:, ::step]


def pool_thinnest(table: np.ndarray) -> np.ndarray:
    """For test 3G: merge the row or the column of the thinnest cell, down to 2 x 2 if need be."""
    while table.shape != (2, 2) and (cell := _thinnest(table, len(table))):
        axis = COLUMNS if len(table) == 2 else ROWS if table.shape[1] == 2 else _by_means(table, cell)
        table = _merged(table, axis, cell[axis], table.shape[axis])
    return table


def pool_mixtures(mixtures: np.ndarray, bases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For test M: the same, but the bases stay apart, and one more column than there are bases remains."""
    table, n_bases = np.vstack([mixtures, bases]), len(bases)
    while True:
        n_mixtures = len(table) - n_bases
        spare_rows, spare_columns = n_mixtures > 1, table.shape[1] > n_bases + 1
        cell = _thinnest(table, len(table) if spare_columns else n_mixtures)
        if cell is None or not (spare_rows or spare_columns):
            return table[:n_mixtures], table[n_mixtures:]
        if cell[ROWS] >= n_mixtures or not spare_rows:
            axis = COLUMNS
        else:
            axis = _by_means(table, cell) if spare_columns else ROWS
        table = _merged(table, axis, cell[axis], n_mixtures if axis == ROWS else table.shape[1])


def _thinnest(table: np.ndarray, n_rows: int) -> tuple[int, int] | None:
    """The cell of the first `n_rows` with the least expected count, if that is low or the table is empty."""
    # Without dividing by the total, so that rounding cannot make an expected count of exactly 2 low.
    products = np.outer(table.sum(axis=0).astype(float), table[:n_rows].sum(axis=1))
    column, row = divmod(int(products.argmin()), n_rows)
    return (row, column) if products[column, row] < LOW * max(table.sum(), 1) else None


def _by_means(table: np.ndarray, cell: tuple[int, int]) -> int:
    return COLUMNS if table[cell[ROWS]].mean() > table[:, cell[COLUMNS]].mean() else ROWS


def _merged(table: np.ndarray, axis: int, line: int, n_candidates: int) -> np.ndarray:
    """A line takes in the one with the least total among the first `n_candidates`."""
    lines = table.swapaxes(0, axis).copy()
    totals = lines[:n_candidates].sum(axis=1).astype(float)
    totals[line] = np.inf
    partner = totals.argmin()
    lines[line] += lines[partner]
    return np.delete(lines, partner, axis=0).swapaxes(0, axis)
