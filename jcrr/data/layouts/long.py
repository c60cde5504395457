"""A row for each encounter."""

import numpy as np
import pandas as pd

from jcrr.data.encounters import ALIVE, DEAD, Encounters
from jcrr.data.layouts.wide import recognises as looks_wide
from jcrr.data.notes import Notes
from jcrr.data.reading.assemble import build
from jcrr.data.reading.capture_times import occasions_of
from jcrr.data.reading.captures import (
    REMOVED,
    Captures,
    check_fates,
    gather_counts,
    gather_covariates,
    gather_histories,
    rows_of_marking,
)
from jcrr.data.reading.covariates import age_column, ages_of, tag_texts
from jcrr.data.reading.source import Source
from jcrr.data.reading.timeline import settle
from jcrr.data.tables.column import Column
from jcrr.data.tables.table import TIME_NAMES, Table, check_size, key, names_a_tag
from jcrr.display import counted, listed, quoted
from jcrr.errors import DataError

OPTIONS = {"id", "time", "status", "state", "freq", "pool", "deaths"}

_STATUSES = {"alive": ALIVE, "live": ALIVE, "dead": DEAD, "removed": REMOVED}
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


def recognises(source: Source) -> bool:
    options, table = source.options, source.table
    if any(map(options.given, ("time", "status", "state", "pool"))):
        return True
    tagged = options.given("id") or any(map(names_a_tag, table.names))
    if not tagged or not table.named(TIME_NAMES) or options.histories:
        return False
    # Tags that repeat settle it; where none does, a column of times may be the year of marking.
    tags = (
        [table.column(options.id, "id")]
        if options.id is not None
        else [c for c in table.columns if names_a_tag(c.name)]
    )
    numbered = sum(name[-1:].isdigit() for name in table.names) > 1
    return (len(tags[0].values) < len(table) and not numbered) or not looks_wide(source)


def read(source: Source) -> Encounters:
    table, options, notes = source.table, source.options, source.notes
    tags = _role(source, "id", [column for column in table.columns if names_a_tag(column.name)])
    time = _role(source, "time", table.named(TIME_NAMES))
    status, fates = _statuses(source)
    state = table.column(options.state, "state") if options.state is not None else None
    freq = table.column(options.freq, "freq") if options.freq is not None else None
    freq = freq or next(iter(table.named({"freq"})), None)
    age = age_column(table, options)
    rest = table.without(tags, time, status, state, freq, age)
    if tags is time:
        raise DataError(f"`id` and `time` are both {quoted(tags.name)}.")
    _refuse_non_captures(rest)
    for column in rest.named(_FATES) if status is None else ():
        notes.doubt(
            f"Column {quoted(column.name)} was taken as a covariate, and every row as a live capture. If it "
            "marks deaths, recode it as `alive`, `dead` or `removed`, and name it in `status`."
        )

    tags.refuse(tags.absent, ", where the animal's tag is needed. Complete the row or delete it.")
    merged, ids = pd.factorize(tag_texts(tags))
    _point_out_tags(tags, ids, notes)
    dead = fates == DEAD
    occasion, found = occasions_of(time, dead, options, notes)
    timeline = settle(len(found.labels), found, options)
    check_size(len(ids), len(found.labels))
    captures = Captures(tags, merged[tags.codes], occasion, (len(ids), len(found.labels)))
    first = captures.earliest(~dead)
    removed = check_fates(captures, fates, first)
    events = captures.spread(np.where(dead, DEAD, ALIVE).astype(np.int8), np.ones(len(table), bool), 0)
    if repeats := len(table) - int(np.count_nonzero(events)):
        notes.add(
            f"{counted(repeats, 'repeated capture')} within an occasion merged: measurements are averaged, "
            "and a factor keeps its first value."
        )
    static, varying = gather_covariates(rest, captures, notes)
    counts = gather_counts(freq, captures) if freq else np.ones(len(ids), dtype=np.int64)
    return build(
        gather_histories(events, state, captures, dead, notes),
        timeline,
        counts=np.abs(counts),
        removed=removed | (counts < 0),
        ages=ages_of(age, rows_of_marking(age, captures, first), options),
        static=static,
        varying=varying,
        ids=ids,
    )


def _role(source: Source, option: str, candidates: list[Column]) -> Column:
    if source.options.given(option):
        return source.table.column(getattr(source.options, option), option)
    if len(candidates) != 1:
        names = listed((quoted(column.name) for column in candidates or source.table.columns), 20)
        raise DataError(f"A table with a row for each capture needs `{option}`: one of the columns {names}.")
    if key(candidates[0].name) != option:
        source.notes.add(f"Column {quoted(candidates[0].name)} was taken as `{option}`.")
    return candidates[0]


def _statuses(source: Source) -> tuple[Column | None, np.ndarray]:
    table = source.table
    if source.options.status is not None:
        column = table.column(source.options.status, "status")
    else:
        # Left as a covariate, such a column would have every recovery counted as a live capture.
        few = [c for c in table.columns if c.is_text and len(c.values) < 50]
        ended = [c for c in few if {key(text) for text in c.texts} & {"dead", "removed"}]
        alive = [c for c in table.named({"status"}) if {key(text) for text in c.texts} == {"alive"}]
        if not (ended or alive):
            return None, np.full(len(table), ALIVE, dtype=np.int8)
        column = _role(source, "status", ended or alive)
    fates = np.array([_STATUSES.get(key(text), 0) for text in column.texts], dtype=np.int8)
    column.refuse(fates == 0, ", but a status is `alive`, `dead` or `removed`. Recode it.")
    return column, fates[column.codes]


def _refuse_non_captures(rest: Table) -> None:
    for column in rest.named(_DETECTIONS):
        words = [text.lower() for text in column.texts]
        if set(words) <= {"0", "1", "true", "false", "yes", "no", "y", "n", "", "na"}:
            column.refuse(
                [word in ("0", "false", "no", "n") for word in words],
                ", but every row of a long table counts as an encounter. Delete the rows of animals that "
                "were not caught, or rename the column if it means something else.",
            )


def _point_out_tags(tags: Column, ids: np.ndarray, notes: Notes) -> None:
    if not tags.is_text:
        return
    tags.point_out_alike(ids.tolist(), notes)
    padded = {tag.lstrip("0"): tag for tag in ids if tag[0] == "0"}
    if padded and (bare := next((tag for tag in ids if tag in padded), None)):
        notes.doubt(
            f"The tags {quoted(padded[bare])} and {quoted(bare)} differ only in leading zeros. They were "
            "taken as two animals; if they are one, spell them alike."
        )
