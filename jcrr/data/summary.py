"""What was understood of the data, as text and as HTML."""

import html
import textwrap

import numpy as np
import pandas as pd

from jcrr.data.fields import ALIVE, DEAD, EncounterFields
from jcrr.data.gaps import gaps_of
from jcrr.data.history_text import describe_history
from jcrr.data.known_fates import has_known_fates
from jcrr.data.occasion_variables import calendar, changing, of_the_occasion
from jcrr.data.rows import is_array
from jcrr.data.sessions import sessions_of
from jcrr.display import counted, listed, printable, quoted

_LAYOUTS = {
    "inp": "MARK .inp",
    "headed": "U-CARE headed",
    "ch": "history strings",
    "wide": "a column for each occasion",
    "long": "a row for each encounter",
    "nests": "nest checks",
    "marray": "m-array",
    "recoveries": "recovery table",
}
_CODINGS = {
    "live": "1 is seen alive",
    "012": "1 is seen alive, 2 is found dead since the previous occasion",
    "ld": "live-dead pairs",
    "states": "each code is a state",
    "known-fate": "10 survived, 11 died, 00 not followed",
}


def as_text(data: EncounterFields) -> str:
    facts = _facts(data)
    indent = min(max(len(name) for name, _ in facts), 24) + 4
    lines = [_headline(data)]
    for name, fact in facts:
        start = f"  {name:<{indent - 4}}  "
        lines.append(textwrap.fill(fact, 100, initial_indent=start, subsequent_indent=" " * indent))
    return printable("\n".join(lines))


def as_html(data: EncounterFields) -> str:
    left = 'style="text-align:left;vertical-align:top"'
    rows = "".join(
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(fact)}</td></tr>"
        for name, fact in _facts(data)
    )
    return f"<div><p><strong>{html.escape(_headline(data))}</strong></p><table>{rows}</table></div>"


def _headline(data: EncounterFields) -> str:
    sizes = (data.n_animals, "animal"), (data.n_occasions, "occasion"), (data.n_encounters, "encounter")
    if has_known_fates(data):
        sizes = (data.n_animals, _unit(data)), sizes[1], (data.n_releases, "known outcome")
    return ", ".join(counted(*size) for size in sizes)


def _unit(data: EncounterFields) -> str:
    """What the counts count. The rows of an m-array are releases."""
    return {"marray": "release", "nests": "nest"}.get(data.layout, "animal")


def _facts(data: EncounterFields) -> list[tuple[str, str]]:
    facts = [("Layout", f"{data.layout} ({_LAYOUTS.get(data.layout, 'made in memory')})")]
    if data.layout not in ("long", "marray", "recoveries", "nests"):
        facts.append(("Coding", _coding(data)))
    facts += [
        ("Occasions", listed(data.labels)),
        *_dates(data),
        *_sessions(data),
        ("Intervals", _intervals(data)),
    ]
    if has_known_fates(data):
        facts.append(("Fates", _fates(data)))
    else:
        if data.has_recaptures:
            facts += _gaps(data, "Not sampled", data.unsampled, 0)
        if data.has_recoveries:
            facts += _gaps(data, "Not searched", data.unsearched, 1)
        facts += [("Encounters", _encounters(data)), *_longest_gap(data)]
    if data.states is not None:
        captures = [int(data.counts @ (data.states == i).sum(axis=1)) for i in range(len(data.state_names))]
        states = (
            f"{name} ({counted(n, 'capture')})" for name, n in zip(data.state_names, captures, strict=True)
        )
        unknown = int(data.counts @ ((data.events == ALIVE) & (data.states < 0)).sum(axis=1))
        facts.append(
            (
                "States",
                listed(states, 12) + (f"; unknown at {counted(unknown, 'capture')}" if unknown else ""),
            )
        )
    if data.ages.any():
        facts.append(("Age at marking", _range(data.ages)))
    unit = _unit(data)
    kind = (
        "a group, counted in releases"
        if data.layout == "marray"
        else f"fixed for {'a nest' if unit == 'nest' else 'an animal'}"
    )
    for name, column in data.static.items():
        facts.append((str(name), f"{kind}; {_values(column, data.counts, unit)}"))
    alive = data.events == ALIVE
    for name, cells in data.varying.items():
        if (common := of_the_occasion(data, name)) is not None:
            ones = np.ones(len(common), int)
            facts.append(
                (name, f"the same for all at an occasion; {_values(pd.Series(common), ones, 'occasion')}")
            )
            continue
        weights = np.repeat(data.counts, alive.sum(axis=1))
        values = _values(pd.Series(cells[alive]), weights, "capture")
        facts.append((name, f"varies with time; {values}{_slips(data, name)}"))
    unit = "occasion" if len(data.environment) == data.n_occasions else "interval"
    for name, column in data.environment.items():
        facts.append((str(name), f"for each {unit}; {_values(column, np.ones(len(column), int), unit)}"))
    return facts + [("Note", note) for note in data.notes]


def _coding(data: EncounterFields) -> str:
    if data.codes:
        return f"{data.coding}, with the file's own codes"
    other = '; if 2 is removed on capture, read with codes={"2": "removed"}' if data.coding == "012" else ""
    return f"{data.coding} ({_CODINGS.get(data.coding, 'made in memory')}{other})"


def _dates(data: EncounterFields) -> list[tuple[str, str]]:
    parts = [listed(data.dates, 4)] if data.dates else []
    if names := list(calendar(data)):
        parts.append(f"formulas can use {listed(map(quoted, names))}")
    return [("Dates", "; ".join(parts))] if parts else []


def _fates(data: EncounterFields) -> str:
    dead = int(data.counts @ (data.events == DEAD).any(axis=1))
    if data.layout == "nests":
        return f"{dead:,} failed, {data.n_animals - dead:,} did not"
    lost, late = int(data.counts @ data.removed), int(data.counts @ (data.first > 0))
    return (
        f"{dead:,} died, {lost:,} censored, {data.n_animals - dead - lost:,} alive at the end; "
        f"{late:,} entered after the start"
    )


def _longest_gap(data: EncounterFields) -> list[tuple[str, str]]:
    """A tag that was given to a second animal shows as a gap that no animal could have."""
    gaps = gaps_of(data)
    if is_array(data) or not (gaps.end - gaps.start > 1).any():
        return []
    at = int(np.where(gaps.end - gaps.start > 1, gaps.length, 0).argmax())
    span = f"from {data.labels[gaps.start[at]]} to {data.labels[gaps.end[at]]}"
    animal = describe_history(data, int(gaps.history[at]))
    return [("Longest gap", f"{gaps.length[at]:.4g} between captures, {span}, for {animal}")]


def _slips(data: EncounterFields, name: str) -> str:
    if data.layout != "long" or data.varying[name].dtype != object:
        return ""
    animals = counted(int(data.counts @ changing(data, name)), "animal")
    return f'; changes within {animals} (if by mistake, read with per_animal={{"{name}": "commonest"}})'


def _sessions(data: EncounterFields) -> list[tuple[str, str]]:
    if not data.session_labels:
        return []
    sessions = sessions_of(data)
    return [("Sessions", f"{listed(sessions.labels)}, with {listed(sessions.sizes.tolist(), 12)} occasions")]


def _intervals(data: EncounterFields) -> str:
    lengths = [f"{length:.4g}" for length in data.intervals if length] or ["0"]
    shown = f"all {lengths[0]}" if len(set(lengths)) == 1 else listed(lengths, 12)
    return f"{shown} (time unit: {data.time_unit})" if data.time_unit else shown


def _gaps(data: EncounterFields, name: str, mask: np.ndarray, start: int) -> list[tuple[str, str]]:
    whole = mask.all(axis=0)
    parts = []
    for occasions, who in [(whole, ""), (mask.any(axis=0) & ~whole, " (some animals)")]:
        if labels := [data.labels[i] for i in np.flatnonzero(occasions) if i >= start]:
            parts.append(listed(labels, 12) + who)
    return [(name, "; ".join(parts))] if parts else []


def _encounters(data: EncounterFields) -> str:
    dead = int(data.counts @ (data.events == DEAD).any(axis=1))
    parts = [counted(data.n_animals, "first capture")]
    if data.has_recaptures:
        parts.append(counted(data.n_encounters - data.n_animals - dead, "live recapture"))
    if data.has_recoveries:
        parts.append(
            counted(dead, "dead recovery", "dead recoveries") + ("" if data.has_recaptures else " only")
        )
    if data.removed.any() and data.layout != "marray":
        parts.append(f"{int(data.counts @ data.removed):,} removed on capture")
    return ", ".join(parts)


def _range(numbers: np.ndarray) -> str:
    low, high = numbers.min(), numbers.max()
    return f"always {low:g}" if low == high else f"{low:g} to {high:g}"


def _values(column: pd.Series, weights: np.ndarray, unit: str) -> str:
    known = column.notna().to_numpy()
    if not known.any():
        return "no values"
    if column.dtype.kind in "fiub":
        shown = f"number, {_range(column.to_numpy(dtype=float)[known])}"
    else:
        factor = pd.Categorical(column)
        totals = np.bincount(factor.codes[known], weights[known], len(factor.categories))
        levels = [f"{level} ({total:,.0f})" for level, total in zip(factor.categories, totals, strict=True)]
        shown = f"factor with {counted(len(levels), 'level')}: {listed(levels)}"
    return shown if known.all() else f"{shown}; missing for {counted(int(weights[~known].sum()), unit)}"
