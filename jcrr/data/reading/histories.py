"""Codes become events: live, 012, live-dead pairs, known fates or states."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from jcrr.data.encounters import ALIVE, DEAD
from jcrr.data.fields import KNOWN_FATE, check_states
from jcrr.data.known_fates import from_pairs
from jcrr.data.notes import Notes
from jcrr.data.options import PAIRED
from jcrr.data.reading.codes import Codes
from jcrr.data.reading.coding import detect, pair_events, point_out_no_zeros, refuse_faults
from jcrr.data.reading.source import Source
from jcrr.display import counted, listed, quoted
from jcrr.errors import DataError


@dataclass(frozen=True, eq=False)
class Histories:
    """The fields of `Encounters` that codes settle. A mask may have one row, for all histories."""

    events: np.ndarray
    unsampled: np.ndarray
    unsearched: np.ndarray
    coding: str
    states: np.ndarray | None = None
    state_names: tuple[str, ...] = ()
    removed: np.ndarray | None = None
    """bool [history], where the codes and not the counts show it."""


def interpret(written: Codes, source: Source, *, may_be_pairs: bool = True) -> Histories:
    options, notes = source.options, source.notes
    codes, coding = written, options.coding
    if options.codes:
        codes, coding = _recoded(written, source)
    coding = coding or detect(codes, codes.marks(), may_be_pairs and not written.joint)
    if coding in PAIRED:
        if codes.cells.shape[1] % 2:
            raise DataError(
                f'With coding="{coding}" histories are live-dead pairs, but these have '
                f"{codes.cells.shape[1]} characters, an odd number."
            )
        return _known_fates(codes) if coding == KNOWN_FATE else _pairs(codes, notes)
    if coding == "012":
        codes = codes.meaning({"2": "dead"})
    dots, dead = codes.among("."), codes.among("dead")
    alive = ~codes.among("0", ".", "dead")
    if dead.any():
        refuse_faults(alive, dead, codes)
    events = alive * np.int8(ALIVE) + dead * np.int8(DEAD)
    histories = Histories(events, dots, dots, coding, removed=_removed(codes, codes))
    if coding == "states":
        if not (source.record or options.codes):
            point_out_no_zeros(codes, notes)
        states, names = _states(codes, notes)
        return replace(histories, states=states, state_names=names)
    if foreign := [mark for mark in codes.marks() if mark != "1"]:
        codes.refuse(
            codes.among(foreign[0]),
            f'holds {quoted(foreign[0])}, which coding="{coding}" does not have. Correct it, say what it '
            'means in `codes`, or choose the `coding`: "012" if 2 is a dead recovery, "states" if the codes '
            "are states.",
        )
    return histories


def _recoded(written: Codes, source: Source) -> tuple[Codes, str | None]:
    """Apply `codes`, and settle the coding where they do."""
    stated, coding = source.options.codes, source.options.coding
    if not source.record:
        note_codes({symbol: int(written.among(symbol).sum()) for symbol in stated}, source, "cell")
    codes = written.meaning(stated)
    marks = codes.marks()
    if coding in PAIRED:
        return codes, coding
    if coding == "012" and "2" in marks and "dead" in stated.values():
        raise DataError(
            'With coding="012", 2 is a dead recovery, and `codes` names another. Leave `coding` out.'
        )
    if "unknown" in stated.values():
        if coding not in (None, "states") or not marks:
            raise DataError('A code for an `unknown` state needs data with states, and coding="states".')
        return codes, "states"
    if len(marks) == 1 and coding != "states" and marks != ["2"]:
        return codes.meaning({marks[0]: "1"}), coding or ("012" if "dead" in stated.values() else "live")
    # With a code for not seen, or for removal, a 2 may still be a death or a state.
    settled = set(stated.values()) - {"unseen", "removed"}
    return codes, coding or ("states" if settled else detect(codes, marks, may_be_pairs=False))


def note_codes(found: Mapping[str, int], source: Source, unit: str) -> None:
    """Say how often each symbol of `codes` occurs."""
    stated = source.options.codes
    if not any(found.values()):
        source.notes.doubt(f"`codes` changed nothing, since the data have no {listed(map(quoted, stated))}.")
    else:
        parts = (f"{quoted(symbol)} is {stated[symbol]} ({counted(n, unit)})" for symbol, n in found.items())
        source.notes.add(f"As stated, {listed(parts, 20)}.")


def _removed(live: Codes, whole: Codes) -> np.ndarray | None:
    if not (removal := live.among("removed")).any():
        return None
    step = whole.cells.shape[1] // live.cells.shape[1]
    later = np.arange(whole.cells.shape[1]) > step * removal.argmax(axis=1)[:, None]
    removed = np.asarray(removal.any(axis=1))
    whole.refuse(
        removed[:, None] & later & ~whole.among("0", "."),
        "has an encounter after the animal was removed. Correct it, or check `codes`.",
    )
    return removed


def _states(codes: Codes, notes: Notes) -> tuple[np.ndarray, tuple[str, ...]]:
    names = codes.marks()
    check_states(names)
    if len({name.casefold() for name in names}) < len(names):
        notes.doubt(f"Some of the states {listed(names, 60)} differ only in case. They were kept apart.")
    positions = [names.index(symbol) if symbol in names else -1 for symbol in codes.symbols]
    return np.array(positions, dtype=np.int8)[codes.cells], tuple(names)


def _pairs(codes: Codes, notes: Notes) -> Histories:
    live, found = codes.part(0), codes.part(1)
    codes.refuse(live.among("dead"), "has a death in the first place of a pair. Check `codes` and `coding`.")
    codes.refuse(
        ~found.among("0", "1", ".", "dead") & ~codes.as_written().part(1).among("1"),
        "has a code other than 0 or 1 in the second place of a pair. Resightings between occasions "
        "(Barker's model) are not modelled.",
    )
    alive, dead = pair_events(codes)
    refuse_faults(alive, dead, codes)
    events = (alive * np.int8(ALIVE) + dead * np.int8(DEAD)).astype(np.int8)
    unsampled = np.pad(live.among("."), ((0, 0), (0, 1)), constant_values=True)
    unsearched = np.pad(found.among("."), ((0, 0), (1, 0)))
    histories = Histories(events, unsampled, unsearched, "ld", removed=_removed(live, codes))
    if live.marks() in ([], ["1"]) and not live.among("unknown").any():
        return histories
    states, names = _states(live, notes)
    return replace(histories, states=np.pad(states, ((0, 0), (0, 1)), constant_values=-1), state_names=names)


def _known_fates(codes: Codes) -> Histories:
    live, found = codes.part(0), codes.part(1)
    followed, died = live.among("1"), found.among("1")
    codes.refuse(
        ~codes.among("0", "1", ".")[:, ::2]
        | np.where(followed, ~found.among("0", "1"), ~found.among("0", ".")),
        "has a pair that is no known fate. Write 10 for survived, 11 for died, and 00 for not followed.",
    )
    refuse_faults(*pair_events(codes), codes)
    events, unsampled, unsearched, removed = from_pairs(followed, died)
    return Histories(events, unsampled, unsearched, KNOWN_FATE, removed=removed)
