"""The sessions of a robust design: runs of occasions with no time between them."""

from dataclasses import dataclass

import numpy as np

from jcrr.data.fields import ALIVE, EncounterFields, Label


@dataclass(frozen=True, eq=False)
class Sessions:
    """The population is closed within each. In ordinary data every occasion is a session of its own."""

    of: np.ndarray
    """[occasion]: its session, counted from 0."""
    opening: np.ndarray
    closing: np.ndarray
    """[session]: its first occasion, and its last."""
    intervals: np.ndarray
    """[session - 1]: the time to the next."""
    labels: tuple[Label, ...]

    def __len__(self) -> int:
        return len(self.opening)

    @property
    def sizes(self) -> np.ndarray:
        return self.closing - self.opening + 1

    def caught(self, data: EncounterFields) -> np.ndarray:
        """bool [history, session]."""
        return np.logical_or.reduceat(data.events == ALIVE, self.opening, axis=1)


def sessions_of(data: EncounterFields, *, closed: bool = False) -> Sessions:
    """With `closed`, the whole study is one."""
    opens = np.append(True, (data.intervals > 0) & (not closed))
    opening, labels = np.flatnonzero(opens), data.session_labels or data.labels
    return Sessions(
        np.cumsum(opens) - 1,
        opening,
        np.append(opening[1:], len(opens)) - 1,
        data.intervals[opening[1:] - 1],
        tuple(labels[at] for at in opening),
    )


def are_consistent(labels: tuple[Label, ...], intervals: np.ndarray) -> bool:
    """Whether stored session labels change just where time passes."""
    if not labels:
        return bool((intervals > 0).all())
    changes = [one != other for one, other in zip(labels, labels[1:], strict=False)]  # noqa: RUF007
    return changes == list(intervals > 0) and len(set(labels)) == 1 + sum(changes)
