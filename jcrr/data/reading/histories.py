"""Codes become events: live, 012, live-dead pairs or states."""

from dataclasses import dataclass, replace

import numpy as np

from jcrr.data.encounters import ALIVE, DEAD
from jcrr.data.fields import check_states
from jcrr.data.notes import Notes
from jcrr.data.reading.codes import Codes
from jcrr.display import listed, quoted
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


def interpret(codes: Codes, coding: str | None, notes: Notes, *, may_be_pairs: bool = True) -> Histories:
    marks = codes.marks()
    coding = coding or _detect(codes, marks, may_be_pairs)
    if coding == "ld":
        return _pairs(codes, notes)
    dots, seen = codes.among("."), ~codes.among("0", ".")
    if coding == "states":
        return Histories(seen.astype(np.int8), dots, dots, coding, *_states(codes, notes))
    if foreign := [mark for mark in marks if mark not in (("1", "2") if coding == "012" else ("1",))]:
        codes.refuse(
            codes.among(foreign[0]),
            f'holds {quoted(foreign[0])}, which coding="{coding}" does not have. Correct it, or choose the '
            '`coding`: "012" if 2 is a dead recovery, "states" if the codes are states.',
        )
    events = seen.astype(np.int8)
    events[codes.among("2")] = DEAD
    _check_deaths(events, codes)
    return Histories(events, dots, dots, coding)


def _states(codes: Codes, notes: Notes) -> tuple[np.ndarray, tuple[str, ...]]:
    names = codes.marks()
    check_states(names)
    if len({name.casefold() for name in names}) < len(names):
        notes.doubt(f"Some of the states {listed(names, 60)} differ only in case. They were kept apart.")
    positions = [names.index(symbol) if symbol in names else -1 for symbol in codes.symbols]
    return np.array(positions, dtype=np.int8)[codes.cells], tuple(names)


def _pair_events(codes: Codes) -> tuple[np.ndarray, np.ndarray]:
    """Live captures and recoveries by occasion: a pair's recovery belongs to the next one."""
    seen = ~codes.among("0", ".")
    return np.pad(seen[:, ::2], ((0, 0), (0, 1))), np.pad(seen[:, 1::2], ((0, 0), (1, 0)))


def _pairs(codes: Codes, notes: Notes) -> Histories:
    if codes.cells.shape[1] % 2:
        raise DataError(
            f'With coding="ld" histories are live-dead pairs, but these have {codes.cells.shape[1]} '
            "characters, an odd number."
        )
    live, found = codes.part(0), codes.part(1)
    codes.refuse(
        ~found.among("0", "1", "."),
        "has a code other than 0 or 1 in the second place of a pair. Resightings between occasions "
        "(Barker's model) are not modelled.",
    )
    alive, dead = _pair_events(codes)
    _refuse_faults(alive, dead, codes)
    events = (alive * np.int8(ALIVE) + dead * np.int8(DEAD)).astype(np.int8)
    unsampled = np.pad(live.among("."), ((0, 0), (0, 1)), constant_values=True)
    histories = Histories(events, unsampled, np.pad(found.among("."), ((0, 0), (1, 0))), "ld")
    if live.marks() in ([], ["1"]):
        return histories
    states, names = _states(live, notes)
    return replace(histories, states=np.pad(states, ((0, 0), (0, 1)), constant_values=-1), state_names=names)


def _faults(alive: np.ndarray, dead: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The histories that die twice, are seen after death, and die before they are marked."""
    died, death = np.asarray(dead.any(axis=1)), dead.argmax(axis=1)
    marked = alive.any(axis=1)
    last = alive.shape[1] - 1 - alive[:, ::-1].argmax(axis=1)
    return dead.sum(axis=1) > 1, died & marked & (last >= death), died & ~marked


def _refuse_faults(alive: np.ndarray, dead: np.ndarray, codes: Codes) -> None:
    twice, revived, unmarked = _faults(alive, dead)
    if (faulty := twice | revived | unmarked).any():
        row, more = faulty.argmax(), int(faulty.sum()) - 1
        reason = (
            "dies twice"
            if twice[row]
            else "has an encounter after death"
            if revived[row]
            else "is found dead without having been marked"
        )
        others = f" There are {more:,} more impossible histories." if more > 1 else ""
        codes.refuse(faulty, f"{reason}. Correct it, or check `coding`.{others}")


def _check_deaths(events: np.ndarray, codes: Codes) -> None:
    if (dead := events == DEAD).any():
        _refuse_faults(events == ALIVE, dead, codes)


def _could_be_pairs(codes: Codes) -> bool:
    if codes.cells.shape[1] % 2 or codes.part(1).marks() not in ([], ["1"]):
        return False
    # A few impossible rows are more likely slips in pairs than proof of another coding.
    return bool(np.logical_or.reduce(_faults(*_pair_events(codes))).mean() <= 0.05)


def _detect(codes: Codes, marks: list[str], may_be_pairs: bool) -> str:
    if may_be_pairs and marks and _could_be_pairs(codes):
        other = '"live"' if marks == ["1"] else '"012" or "states"'
        raise DataError(
            "These histories could be live-dead pairs, or have a character for each occasion. "
            f'Give coding="ld" for pairs, or else coding={other}.'
        )
    if marks in ([], ["1"]):
        return "live"
    digits = [m for m in marks if m.isdigit()]
    letters = [m for m in marks if not m.isdigit()]
    if digits and letters:
        rarer = min(codes.among(*letters), codes.among(*digits), key=np.count_nonzero)
        codes.refuse(
            rarer,
            f"makes the codes a mixture of digits and letters ({listed(marks)}). Correct it, or give "
            'coding="states", or coding="ld" for live-dead pairs with states.',
        )
    if marks == ["1", "2"]:
        return _deaths_or_states(codes)
    if digits:
        _refuse_stray_digit(codes, marks)
    return "states"


def _deaths_or_states(codes: Codes) -> str:
    alive, dead = codes.among("1"), codes.among("2")
    faulty = np.logical_or.reduce(_faults(alive, dead))
    if not faulty.any():
        return "012"
    starts_in_2 = dead[np.arange(len(dead)), (alive | dead).argmax(axis=1)].any()
    if faulty.sum() >= (2 if starts_in_2 else 5) and faulty.sum() > 0.25 * dead.any(axis=1).sum():
        return "states"
    try:
        _refuse_faults(alive, dead, codes)
    except DataError as error:
        raise DataError(f'{error} If 2 is a state and not a dead recovery, give coding="states".') from None
    return "012"


def _refuse_stray_digit(codes: Codes, marks: list[str]) -> None:
    """One mistyped digit would turn a whole study into a multistate one."""
    holders = {mark: np.asarray(codes.among(mark).any(axis=1)) for mark in marks}
    rarest = min(marks, key=lambda mark: holders[mark].sum())
    if len(marks) <= 3 and holders[rarest].sum() == 1 and len(codes.cells) >= 20:
        codes.refuse(
            holders[rarest], f'is the only one with a {rarest}. Correct it, or give coding="states".'
        )
