"""A row for each encounter."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jcrr.data.encounters import ALIVE, DEAD, Encounters
from jcrr.data.layouts.wide import recognises as looks_wide
from jcrr.data.notes import Notes
from jcrr.data.reading.assemble import build
from jcrr.data.reading.capture_times import occasions_of
from jcrr.data.reading.covariates import Values, ages_of, as_cells, check_names, tag_texts, values_of
from jcrr.data.reading.histories import Histories, check_states
from jcrr.data.reading.source import Source
from jcrr.data.reading.timeline import settle
from jcrr.data.tables.column import Column
from jcrr.data.tables.table import TIME_NAMES, Table, check_size, key, names_a_tag
from jcrr.display import counted, listed, quoted
from jcrr.errors import DataError

OPTIONS = {"id", "time", "status", "state", "freq", "pool", "deaths"}

_REMOVED = 3
_STATUSES = {"alive": ALIVE, "live": ALIVE, "dead": DEAD, "removed": _REMOVED}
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


@dataclass(frozen=True, eq=False)
class Captures:
    """The rows of the table, each with its animal and occasion."""

    tags: Column
    animal: np.ndarray
    occasion: np.ndarray
    shape: tuple[int, int]

    def name(self, faulty: np.ndarray) -> str:
        row = faulty.argmax()
        return f"{self.tags.places[row]}: animal {quoted(self.tags.cell(row))}"

    def refuse(self, faulty: np.ndarray, reason: str) -> None:
        if faulty.any():
            raise DataError(f"{self.name(faulty)} {reason}")

    def earliest(self, rows: np.ndarray) -> np.ndarray:
        """Each animal's first occasion among the marked rows; past the last if it has none."""
        first = np.full(self.shape[0], self.shape[1])
        np.minimum.at(first, self.animal[rows], self.occasion[rows])
        return first

    def spread(self, values: np.ndarray, rows: np.ndarray, blank: object) -> np.ndarray:
        """[animal, occasion] from the marked rows; the first row of a cell counts."""
        cells = np.full(self.shape, blank, dtype=values.dtype)
        cells[self.animal[rows][::-1], self.occasion[rows][::-1]] = values[rows][::-1]
        return cells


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
    age = table.column(options.age, "age") if isinstance(options.age, str) else None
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
    removed = _check_fates(captures, fates, first)
    events = captures.spread(np.where(dead, DEAD, ALIVE).astype(np.int8), np.ones(len(table), bool), 0)
    if repeats := len(table) - int(np.count_nonzero(events)):
        notes.add(
            f"{counted(repeats, 'repeated capture')} within an occasion merged: measurements are averaged, "
            "and a factor keeps its first value."
        )
    static, varying = _covariates(rest, captures, notes)
    counts = _counts(freq, captures) if freq else np.ones(len(ids), dtype=np.int64)
    return build(
        _histories(events, state, captures, dead, notes),
        timeline,
        counts=np.abs(counts),
        removed=removed | (counts < 0),
        ages=_ages(age, captures, first) if age else np.full(len(ids), float(options.age or 0)),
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


def _check_fates(captures: Captures, fates: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Refuse what cannot have happened, and return which animals were removed."""
    animal, occasion, never = captures.animal, captures.occasion, captures.shape[1]
    dead = fates == DEAD
    death, removal = captures.earliest(dead)[animal], captures.earliest(fates == _REMOVED)
    captures.refuse(dead & (occasion > death), "dies twice. Correct the tag or the status.")
    captures.refuse(
        first[animal] == never, "is found dead but never caught alive. Correct the tag, or delete the row."
    )
    captures.refuse(~dead & (occasion > death), "has an encounter after death. Correct the tag or the time.")
    captures.refuse(
        ~dead & (occasion == death),
        "is both alive and dead at one occasion. `dead` means found dead since the previous occasion: if "
        'deaths bear the number of the occasion that they follow, give deaths="after"; if the animal died in '
        "handling, its status is `removed`.",
    )
    captures.refuse(occasion > removal[animal], "is encountered after it was removed. Correct the status.")
    return removal < never


def _histories(
    events: np.ndarray, state: Column | None, captures: Captures, dead: np.ndarray, notes: Notes
) -> Histories:
    alive = events == ALIVE
    recoveries_only = dead.any() and np.count_nonzero(alive) == len(events)
    unsampled = ~alive.any(axis=0)
    unsearched = np.logical_not(events.any(axis=0) | recoveries_only)
    if state is None:
        return Histories(events, unsampled, unsearched, "012" if dead.any() else "live")
    live = state.take(~dead, state.places.take(~dead))
    live.refuse(live.absent, ", but a live capture needs its state: uncertain states are not modelled.")
    levels = live.factor(notes)
    check_states(list(levels.categories))
    codes = np.full(len(dead), -1, dtype=np.int8)
    codes[~dead] = levels.codes
    states = captures.spread(codes, ~dead, -1)
    if (other := states[captures.animal, captures.occasion] != codes).any():
        notes.doubt(f"{captures.name(other)} is in two states at one occasion. Its first row counts.")
    return Histories(events, unsampled, unsearched, "states", states, tuple(levels.categories))


def _ages(column: Column, captures: Captures, first: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(captures.occasion == first[captures.animal])[::-1]
    chosen = np.empty(len(first), dtype=np.int64)
    for candidates in (rows, rows[~np.isnan(column.parsed[0])[column.codes[rows]]]):
        chosen[captures.animal[candidates]] = candidates
    return ages_of(column, chosen)


def _counts(column: Column, captures: Captures) -> np.ndarray:
    rows = column.counts()
    counts = np.empty(captures.shape[0], dtype=np.int64)
    counts[captures.animal[::-1]] = rows[::-1]
    captures.refuse(
        (rows != counts[captures.animal]) | (rows == 0), "needs one count, not 0, in all its rows."
    )
    return counts


def _covariates(
    rest: Table, captures: Captures, notes: Notes
) -> tuple[dict[str, Values], dict[str, np.ndarray]]:
    """A column is static unless it changes within an animal."""
    check_names(rest.names)
    static: dict[str, Values] = {}
    varying = {}
    for column in rest.columns:
        if names_a_tag(column.name) and 2 * len(column.values) > captures.shape[0] > 10:
            notes.add(f"Column {quoted(column.name)} holds further tags, and was left out.")
            continue
        values = values_of(column, notes)
        known = ~pd.isna(values)
        source_row = np.full(captures.shape[0], -1)
        source_row[captures.animal[known][::-1]] = np.flatnonzero(known)[::-1]
        plain = values.codes if isinstance(values, pd.Categorical) else values
        changes = known & (plain != plain[source_row[captures.animal]])
        if not changes.any():
            static[column.name] = pd.api.extensions.take(values, source_row, allow_fill=True)
            continue
        if isinstance(values, pd.Categorical):
            varying[column.name] = captures.spread(as_cells(values), known, None)
        else:
            varying[column.name] = _means(values, known, captures)
        if {"sex", "gender", "species"} & set(
            column.name.lower().replace("_", " ").replace(".", " ").split()
        ):
            notes.doubt(
                f"{captures.name(changes)} changes its {quoted(column.name)} "
                f"({counted(len(np.unique(captures.animal[changes])), 'animal')} in all), which makes that a "
                "covariate known only at captures. If it is a slip, give each animal one value."
            )
    return static, varying


def _means(values: np.ndarray, known: np.ndarray, captures: Captures) -> np.ndarray:
    cell, cells = pd.factorize(captures.animal[known] * captures.shape[1] + captures.occasion[known])
    means = np.full(captures.shape, np.nan)
    means.flat[cells] = np.bincount(cell, values[known]) / np.bincount(cell)
    return means
