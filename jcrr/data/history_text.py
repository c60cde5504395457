"""A history in a message, as its file has it."""

import numpy as np

from jcrr.data.fields import ALIVE, DEAD, EncounterFields
from jcrr.data.known_fates import has_known_fates, to_checks, to_pairs

_MOST_SYMBOLS = 60


def describe_history(data: EncounterFields, history: int) -> str:
    """By its tag, or else by its number and its symbols."""
    is_nest = data.layout == "nests"
    if data.ids is not None and data.ids[history]:
        return f"{'nest' if is_nest else 'animal'} {data.ids[history]}"
    return f"{'nest' if is_nest else 'history'} {history + 1} ({spell(data, history)})"


def spell(data: EncounterFields, history: int) -> str:
    if data.layout == "nests":
        *days, failed = (each[history] for each in to_checks(data))
        return " ".join([*(str(data.labels[day]) for day in days), f"{failed:d}"])
    symbols = _symbols(data, history)
    joint = "," if max(map(len, symbols)) > 1 else ""
    return joint.join(symbols[:_MOST_SYMBOLS]) + ("..." if len(symbols) > _MOST_SYMBOLS else "")


def _symbols(data: EncounterFields, history: int) -> list[str]:
    if has_known_fates(data):
        return [str(int(each)) for each in np.column_stack([part[history] for part in to_pairs(data)]).flat]
    written = {meaning: symbol for symbol, meaning in reversed(data.codes)}
    events, unsampled = data.events[history], data.unsampled[history]
    live = np.where(unsampled, ".", written.get("unseen", "0")).astype(object)
    alive = events == ALIVE
    if data.states is None:
        others = [
            symbol for meaning, symbol in written.items() if meaning not in ("unseen", "dead", "removed")
        ]
        live[alive] = next(iter(others), "1")
    else:
        names = [written.get(name, name) for name in (*data.state_names, "unknown")]
        live[alive] = np.array(names, object)[data.states[history, alive]]
    if data.removed[history] and "removed" in written:
        live[data.last[history]] = written["removed"]
    if data.coding != "ld":
        live[events == DEAD] = written.get("dead", "2" if data.states is None else "dead")
        return live.tolist()
    found = np.where(events == DEAD, "1", np.where(data.unsearched[history], ".", "0"))
    pairs = np.column_stack([live, np.append(found[1:], "0")])
    # The last occasion of a file of pairs only ends its last interval.
    return (pairs if alive[-1] or not unsampled[-1] else pairs[:-1]).ravel().tolist()
