"""Histories as strings of characters."""

import string

import numpy as np

from jcrr.data.fields import ALIVE, DEAD, KNOWN_FATE, EncounterFields
from jcrr.data.known_fates import has_known_fates, to_pairs

_STATE_CODES = string.ascii_uppercase + string.digits[1:] + string.ascii_lowercase


def _own(mask: np.ndarray) -> np.ndarray:
    """The part of a mask that is not the same for every history."""
    return mask & ~mask.all(axis=0)


def coding_of(data: EncounterFields, *, for_mark: bool) -> str:
    if has_known_fates(data):
        return KNOWN_FATE
    if not data.has_recoveries:
        return "live" if data.states is None else "states"
    one_dot = not ((_own(data.unsampled) | _own(data.unsearched)) & ~(data.unsampled & data.unsearched)).any()
    return "012" if one_dot and data.states is None and not for_mark else "ld"


def state_codes(data: EncounterFields) -> list[str]:
    usable = all(len(name) == 1 and name in _STATE_CODES for name in data.state_names)
    return list(data.state_names if usable else _STATE_CODES[: len(data.state_names)])


def strings_of(data: EncounterFields, coding: str) -> np.ndarray:
    alive, dead = data.events == ALIVE, data.events == DEAD
    zero, one, dot = (np.uint8(ord(character)) for character in "01.")
    codes = np.frombuffer("".join([*state_codes(data), _unknown_code(data)]).encode(), dtype=np.uint8)
    marks = one if data.states is None else codes[data.states]
    if coding == KNOWN_FATE:
        cells = np.where(np.stack(to_pairs(data), axis=2), one, zero).reshape(len(alive), -1)
    elif coding == "ld":
        cells = np.full((len(alive), 2 * data.n_occasions), zero)
        cells[:, ::2] = np.where(alive, marks, np.where(_own(data.unsampled), dot, zero))
        cells[:, 1:-1:2] = np.where(dead, one, np.where(_own(data.unsearched), dot, zero))[:, 1:]
        sampled_last = data.has_recaptures and not data.unsampled[:, -1].all()
        cells = cells if sampled_last or (cells[:, -2] != zero).any() else cells[:, :-2]
    else:
        dots = data.unsampled & data.unsearched if coding == "012" else data.unsampled
        cells = np.where(alive, marks, np.where(dead, np.uint8(ord("2")), np.where(dots, dot, zero)))
    text, width = cells.tobytes().decode(), cells.shape[1]
    return np.array([text[start : start + width] for start in range(0, len(text), width)], dtype=object)


def other_codes(data: EncounterFields) -> dict[str, str]:
    """The option `codes` that the strings need."""
    if data.states is None or not ((data.events == ALIVE) & (data.states < 0)).any():
        return {}
    return {_unknown_code(data): "unknown"}


def _unknown_code(data: EncounterFields) -> str:
    return next(code for code in "U" + _STATE_CODES if code not in state_codes(data))
