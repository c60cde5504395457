"""`Encounters` as a frame, a CSV table or an .inp file."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from jcrr.data.fields import EncounterFields
from jcrr.data.known_fates import NEST_COLUMNS, first_day, has_known_fates, to_checks
from jcrr.data.options import PAIRED
from jcrr.data.tables.column import MISSING, clean
from jcrr.data.tables.safe_csv import escape, safe_csv
from jcrr.data.writing.record import PREFIX, Covariate, Record
from jcrr.data.writing.strings import coding_of, other_codes, state_codes, strings_of
from jcrr.display import listed, quoted
from jcrr.errors import DataError, warn
from jcrr.runtime.atomic_write import draft_of

_MOST_GROUPS = 100
# A spreadsheet's cell holds 32,767 characters.
_PIECE = 30_000


@dataclass
class _Sheet:
    """The columns to be written, each under a heading of its own that survives being read."""

    columns: dict[str, Any] = field(default_factory=dict)
    covariates: list[Covariate] = field(default_factory=list)

    def add(self, name: str, values: Any) -> str:
        heading = name if _survives(name) and not name.lower().startswith(("unnamed", "...")) else "covariate"
        while heading in self.columns:
            heading += "_"
        self.columns[heading] = values
        return heading

    def add_covariates(self, data: EncounterFields, static: list[str], *, coded: bool | None) -> None:
        """Factors are `coded` as numbers always, never, or (None) if their levels would not survive."""
        parts = [(name, [data.static[name].array]) for name in static]
        for name, cells in data.varying.items():
            levels = sorted(pd.unique(cells[pd.notna(cells)])) if cells.dtype == object else None
            parts.append((name, [one if levels is None else pd.Categorical(one, levels) for one in cells.T]))
        for name, arrays in parts:
            is_factor = isinstance(arrays[0], pd.Categorical)
            levels = [str(level) for level in arrays[0].categories] if is_factor else None
            as_codes = levels is not None and (not all(map(_survives, levels)) if coded is None else coded)
            if as_codes:
                arrays = [pd.arrays.IntegerArray(one.codes.astype(int) + 1, one.codes < 0) for one in arrays]
            joint = "_" if name[-1:].isdigit() else ""
            names = [name] if len(arrays) == 1 else [f"{name}{joint}{i + 1}" for i in range(len(arrays))]
            headings = [self.add(heading, one) for heading, one in zip(names, arrays, strict=True)]
            self.covariates.append(Covariate(name, headings, levels, as_codes))


def to_frame(data: EncounterFields) -> pd.DataFrame:
    sheet, _ = _table(data, coding_of(data, for_mark=False), data.ids, coded=False)
    return pd.DataFrame(sheet.columns)


def write(data: EncounterFields, path: str | os.PathLike) -> None:
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".inp", ".csv"):
        raise DataError(f"The name {quoted(path.name)} must end in .inp or .csv, to choose the format.")
    text = _inp(data) if path.suffix.lower() == ".inp" else _csv(data)
    # The path may be that of the only copy of the data, which a failure half way must not spoil.
    try:
        with draft_of(path) as file:
            file.write(text.encode())
    except OSError as error:
        raise DataError(f"{quoted(path)} cannot be written: {error.strerror}.") from None


def _survives(text: str) -> bool:
    return text.isprintable() and text.lower() not in MISSING and clean(escape(text)) == text


def _signed(data: EncounterFields) -> np.ndarray:
    """A negative count marks removals. Known fates show their censoring in the histories."""
    return data.counts if has_known_fates(data) else np.where(data.removed, -data.counts, data.counts)


def _checks(data: EncounterFields) -> dict[str, np.ndarray]:
    *days, failed = to_checks(data)
    first = first_day(data.labels)
    return dict(zip(NEST_COLUMNS, [*(day + first for day in days), failed.astype(int)], strict=True))


def _table(
    data: EncounterFields, coding: str, ids: Any, *, coded: bool | None
) -> tuple[_Sheet, dict[str, Any]]:
    sheet = _Sheet()
    options: dict[str, Any]
    if data.layout == "nests":
        options = {"layout": "nests", "histories": [sheet.add(*column) for column in _checks(data).items()]}
    else:
        options = {"layout": "ch", "coding": coding, "histories": sheet.add("ch", strings_of(data, coding))}
    if ids is not None:
        options["id"] = sheet.add("id", ids)
    if ((signed := _signed(data)) != 1).any():
        options["freq"] = sheet.add("freq", signed)
    if data.ages.any():
        options["age"] = sheet.add("age", data.ages)
    sheet.add_covariates(data, list(data.static.columns), coded=coded)
    return sheet, options


def _csv(data: EncounterFields) -> str:
    encoded = data.ids is not None and not all(_survives(tag) for tag in data.ids if tag)
    sheet, options = _table(
        data, coding_of(data, for_mark=False), _encoded(data) if encoded else data.ids, coded=None
    )
    text = _record(data, options, sheet, encoded).dumps()
    for start in range(0, len(text), _PIECE):
        cells = np.full(len(data.events), "", dtype=object)
        cells[0] = PREFIX + text[start : start + _PIECE]
        sheet.add("jcrr", cells)
    return safe_csv(pd.DataFrame(sheet.columns))


def _inp(data: EncounterFields) -> str:
    coding = coding_of(data, for_mark=True)
    is_nests = data.layout == "nests"
    # A block for each group would change the nests' order, so their factors are written as numbers.
    groups, group = ({}, np.zeros(len(data.events), np.int64)) if is_nests else _groups(data)
    counts = {i: np.where(group == i, _signed(data), 0) for i in range(group.max() + 1)}
    sheet = _Sheet({} if data.ids is None else {"id": None})
    options: dict[str, Any] = {"layout": "inp", "coding": coding, "groups": groups}
    if data.ids is not None:
        options["id"] = "id"
    if data.ages.any():
        options["age"] = sheet.add("age", data.ages)
    sheet.add_covariates(data, [name for name in data.static.columns if name not in groups], coded=True)
    covariates = {heading: values for heading, values in sheet.columns.items() if values is not None}
    options["covariates"] = list(covariates)
    if gaps := [heading for heading, values in covariates.items() if pd.isna(values).any()]:
        warn(f"Missing values of {listed(map(quoted, gaps))} are written as dots, which MARK cannot read.")
    if is_nests:
        strings = np.array(
            [" ".join(map(str, nest)) for nest in zip(*_checks(data).values(), strict=True)], object
        )
    else:
        strings = strings_of(data, coding)
    lines = strings if data.ids is None else "/* " + _encoded(data) + " */ " + strings
    body = pd.DataFrame(dict(enumerate([lines, *counts.values(), *covariates.values()]))).to_csv(
        sep="\t", header=False, index=False, na_rep=".", lineterminator=";\n"
    )
    paired = coding in PAIRED and not is_nests
    n_written = len(strings[0]) // 2 if paired else data.n_occasions
    about = f"{n_written} {'live-dead pairs' if paired else 'occasions'}, {len(counts)} groups"
    about += f", {len(covariates)} covariates."
    if coding == "ld" and n_written == data.n_occasions:
        about += " Nothing was recovered after the last occasion: in MARK, fix the last r at 0."
    record = _record(data, options, sheet, encoded_ids=True).dumps()
    block = "Nest Survival Group=1;\n" if is_nests else ""
    return f"/* {about} */\n/* {PREFIX}{record} */\n{block}" + body.replace("\t", " ")


def _groups(data: EncounterFields) -> tuple[dict[str, list[str]], np.ndarray]:
    """MARK's groups: the combinations of as many complete factors as make a readable file."""
    names: list[str] = []
    group = np.zeros(len(data.events), dtype=np.int64)
    for name, column in data.static.items():
        if isinstance(column.dtype, pd.CategoricalDtype) and column.notna().all():
            crossed = group * len(column.cat.categories) + column.cat.codes.to_numpy()
            distinct, renumbered = np.unique(crossed, return_inverse=True)
            levels = column.iloc[np.unique(renumbered, return_index=True)[1]].astype(str)
            # A group's levels take the order in which they first appear.
            if len(distinct) <= _MOST_GROUPS and list(levels.unique()) == _levels(column):
                names, group = [*names, name], renumbered
    examples = data.static.iloc[np.unique(group, return_index=True)[1]]
    return {name: examples[name].astype(str).tolist() for name in names}, group


def _levels(column: pd.Series) -> list[str]:
    return [str(level) for level in column.cat.remove_unused_categories().cat.categories]


def _encoded(data: EncounterFields) -> np.ndarray:
    tags = [quote(tag, safe="") for tag in np.asarray(data.ids)]
    return np.array(
        [f"%{ord(t[0]):X}{t[1:]}" if t and t.lower() in MISSING else t for t in tags], dtype=object
    )


def _record(data: EncounterFields, options: dict[str, Any], sheet: _Sheet, encoded_ids: bool) -> Record:
    environment = {}
    for name, column in data.environment.items():
        environment[name] = {"values": [None if pd.isna(value) else value for value in column.tolist()]}
        if isinstance(column.dtype, pd.CategoricalDtype):
            environment[name]["levels"] = column.cat.categories.tolist()
    return Record(
        options=options | ({"codes": codes} if (codes := other_codes(data)) else {}),
        labels=[label.item() if isinstance(label, np.generic) else label for label in data.labels],
        intervals=data.intervals.tolist(),
        time_unit=data.time_unit,
        layout=data.layout,
        has_recaptures=bool(data.has_recaptures),
        has_recoveries=bool(data.has_recoveries),
        unsampled=np.flatnonzero(data.unsampled.all(axis=0)).tolist(),
        unsearched=np.flatnonzero(data.unsearched.all(axis=0)).tolist(),
        states=dict(zip(state_codes(data), data.state_names, strict=True)),
        covariates=sheet.covariates,
        environment=environment,
        encoded_ids=encoded_ids,
        dates=list(data.dates),
        sessions=list(data.session_labels),
    )
