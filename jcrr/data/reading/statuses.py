"""What each row of a long table records: a live capture, a death, a removal, or that nothing was seen."""

import numpy as np

from jcrr.data.fields import ALIVE, DEAD, UNSEEN
from jcrr.data.reading.source import Source
from jcrr.data.tables.column import Column
from jcrr.data.tables.table import Table, key
from jcrr.display import listed, quoted
from jcrr.errors import DataError

REMOVED = 3

_STATUSES = {"alive": ALIVE, "live": ALIVE, "dead": DEAD, "removed": REMOVED}
_MEANINGS = {"unseen": UNSEEN, "dead": DEAD, "removed": REMOVED}
_FATES = {"status", "fate", "dead", "died", "alive", "recovered", "recovery", "mortality"}
_DETECTIONS = {
    "caught",
    "captured",
    "capture",
    "seen",
    "detected",
    "detection",
    "observed",
    "obs",
    "y",
    "enc",
}


def status_candidates(table: Table) -> list[Column]:
    """Left as a covariate, such a column would have every recovery counted as a live capture."""
    few = [c for c in table.columns if c.is_text and len(c.values) < 50]
    ended = [c for c in few if {key(text) for text in c.texts} & {"dead", "removed"}]
    return ended or [c for c in table.named({"status"}) if {key(text) for text in c.texts} == {"alive"}]


def fates_of(status: Column | None, state: Column | None, source: Source) -> np.ndarray:
    """int8 [row]. `codes` applies to the statuses and to the states."""
    codes = source.options.codes
    if codes and status is None and state is None:
        raise DataError(
            "In a long table, `codes` is for the column of `status` or of `state`. Name that column."
        )
    fates = np.full(len(source.table), ALIVE, dtype=np.int8)
    if state is not None:
        meant = [_MEANINGS.get(codes.get(text, ""), ALIVE) for text in state.texts]
        fates = np.array(meant, dtype=np.int8)[state.codes]
    if status is None:
        return fates
    return np.where(fates == ALIVE, _statuses(status, source)[status.codes], fates)


def _statuses(column: Column, source: Source) -> np.ndarray:
    codes = {key(symbol): meaning for symbol, meaning in source.options.codes.items()}
    keys = [key(text) for text in column.texts]
    fates = np.array(
        [_MEANINGS.get(codes[k], ALIVE) if k in codes else _STATUSES.get(k, -1) for k in keys], dtype=np.int8
    )
    if not codes.keys() & set(keys):
        column.refuse(
            fates < 0,
            ", but a status is `alive`, `dead` or `removed`. Say what the statuses mean in `codes`, as in "
            'codes={"D": "dead"}.',
        )
    if (unlisted := (fates < 0) & ~column.absent).any():
        others = listed(quoted(text) for text, other in zip(column.texts, unlisted, strict=True) if other)
        source.notes.doubt(
            f"Column {quoted(column.name)} also holds {others} (in {int(unlisted[column.codes].sum()):,} of "
            "its rows), taken as live captures. To confirm that, list them in `codes` as `alive`."
        )
    return np.where(fates < 0, np.int8(ALIVE), fates)


def check_for_statuses(rest: Table, has_status: bool, source: Source) -> None:
    """Point out covariates that may say that a row is no live capture."""
    for column in rest.named(_DETECTIONS):
        words = [text.lower() for text in column.texts]
        if set(words) <= {"0", "1", "true", "false", "yes", "no", "y", "n", "", "na"}:
            no = [word in ("0", "false", "no", "n") for word in words]
            yes = ~np.array(no) & ~column.absent
            meanings = [
                f'"{text}": "{"alive" if seen else "unseen"}"'
                for text, seen, unseen in zip(column.texts, yes, no, strict=True)
                if seen or unseen
            ]
            remedy = (
                "Delete the rows of animals that were not caught"
                if has_status
                else f'If not caught, give status="{column.name}" and codes={{{", ".join(meanings)}}}'
            )
            column.refuse(
                no,
                f", but every row of a long table counts as an encounter. {remedy}, or rename the column if "
                "it means something else.",
            )
    for column in () if has_status else rest.named(_FATES):
        source.notes.doubt(
            f"Column {quoted(column.name)} was taken as a covariate, and every row as a live capture. If it "
            "marks deaths, recode it as `alive`, `dead` or `removed`, and name it in `status`."
        )
