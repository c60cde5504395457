"""Which coding histories have, judged by what would be impossible in each."""

import numpy as np

from jcrr.data.notes import Notes
from jcrr.data.reading.codes import Codes
from jcrr.display import listed, quoted
from jcrr.errors import DataError


def pair_events(codes: Codes) -> tuple[np.ndarray, np.ndarray]:
    """Live captures and recoveries by occasion: a pair's recovery belongs to the next one."""
    seen = ~codes.among("0", ".")
    return np.pad(seen[:, ::2], ((0, 0), (0, 1))), np.pad(seen[:, 1::2], ((0, 0), (1, 0)))


def _faults(alive: np.ndarray, dead: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The histories that die twice, are seen after death, and die before they are marked."""
    died, death = np.asarray(dead.any(axis=1)), dead.argmax(axis=1)
    marked = alive.any(axis=1)
    last = alive.shape[1] - 1 - alive[:, ::-1].argmax(axis=1)
    return dead.sum(axis=1) > 1, died & marked & (last >= death), died & ~marked


def refuse_faults(alive: np.ndarray, dead: np.ndarray, codes: Codes) -> None:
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


def _could_be_pairs(codes: Codes) -> bool:
    if codes.cells.shape[1] % 2 or codes.part(1).marks() not in ([], ["1"]):
        return False
    # A few impossible rows are more likely slips in pairs than proof of another coding.
    return bool(np.logical_or.reduce(_faults(*pair_events(codes))).mean() <= 0.05)


def detect(codes: Codes, marks: list[str], may_be_pairs: bool) -> str:
    if may_be_pairs and marks and _could_be_pairs(codes):
        other = '"live"' if marks == ["1"] else '"012" or "states"'
        raise DataError(
            "These histories could be live-dead pairs, or have a character for each occasion. "
            'Give coding="ld" for pairs (or coding="known-fate" if 00 is not followed), or else '
            f"coding={other}."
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
        refuse_faults(alive, dead, codes)
    except DataError as error:
        raise DataError(
            f'{error} If 2 is a state and not a dead recovery, give coding="states". If it means something '
            'else, say so, as in codes={"2": "unseen"}.'
        ) from None
    return "012"


def _refuse_stray_digit(codes: Codes, marks: list[str]) -> None:
    """One mistyped digit would turn a whole study into a multistate one."""
    holders = {mark: np.asarray(codes.among(mark).any(axis=1)) for mark in marks}
    rarest = min(marks, key=lambda mark: holders[mark].sum())
    if len(marks) <= 3 and holders[rarest].sum() == 1 and len(codes.cells) >= 20:
        codes.refuse(
            holders[rarest], f'is the only one with a {rarest}. Correct it, or give coding="states".'
        )


def point_out_no_zeros(codes: Codes, notes: Notes) -> None:
    """The books on BUGS and JAGS give the highest number to animals that were not seen."""
    marks = codes.marks()
    if len(marks) < 2 or len(codes.cells) < 10 or codes.among("0").any():
        return
    numbered = all(mark.isdigit() for mark in marks)
    likely = marks[-1] if numbered else max(marks, key=lambda mark: codes.among(mark).sum())
    notes.doubt(
        f"Nothing in the histories is 0, so every animal was taken as seen at every occasion. If "
        f'{quoted(likely)} means not seen, give codes={{"{likely}": "unseen"}}.'
    )
