"""The values at which a plot holds the variables that it does not show.

Classes are best compared at one value. But lambs never have the weight of the typical sheep, and their curve
there is an extrapolation that may reverse the truth. So a class that lacks the common value takes its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from jcrr.analysis.plot import wording
from jcrr.analysis.plot.variables import Observed, named
from jcrr.formulas.values import Value, is_factor

# Of this many classes, all take their own value if one must. Of more, only those that lack the common one.
FEW_CLASSES = 8
TAIL = 0.1  # where classes are few, a measurement in the lowest or highest tenth of one is not its own


@dataclass(frozen=True)
class Held:
    name: str
    values: list[Any]
    """One for each class."""
    common: Any

    @property
    def is_shared(self) -> bool:
        return len(set(self.values)) == 1

    def in_words(self, classes: list[str]) -> str:
        """Where the values differ."""
        pairs = list(zip(self.values, classes, strict=True))
        if len(pairs) <= FEW_CLASSES:
            return f"{self.name} = " + ", ".join(f"{wording.bare(x)} ({name})" for x, name in pairs)
        others = [f"{wording.bare(x)} ({name})" for x, name in pairs if x != self.common]
        rest = f"{len(others)} classes that lack it have their own typical value"
        listing = ", ".join(others) if len(others) <= FEW_CLASSES else rest
        return f"{wording.of_value(self.name, self.common)}, but {listing}"


def hold(
    names: list[str], pool: Observed, classes: list[Observed], is_individual: Callable[[str], bool]
) -> list[Held]:
    """Factors come first, and each later variable is typical of the animals that have the levels held."""
    pool, classes, found = pool.seen(), [each.seen() for each in classes], []
    are_few = len(classes) <= FEW_CLASSES
    discrete = {name for name in names if is_factor(pool.frame[name]) or pool.count(named(name)) <= 2}
    for name in sorted(names, key=lambda name: name not in discrete):
        is_measured = is_individual(name) and name not in discrete
        has = partial(_has, name, name in discrete, TAIL * (are_few and is_measured))
        common = pool.frame[name][[pool.typical(name)]]
        # Any month that all the years have will do. A weight that all classes have may be typical of none.
        if not is_measured and not all(has(each, common).item() for each in classes):
            shared = pool[reduce(np.logical_and, (has(each, pool.frame[name]) for each in classes))]
            common = shared.frame[name][[shared.typical(name)]] if len(shared) else common
        lacks = [not has(each, common).item() for each in classes]
        values = [
            each.frame[name][each.typical(name)] if own or (are_few and any(lacks)) else common[0]
            for each, own in zip(classes, lacks, strict=True)
        ]
        found.append(Held(name, values, common[0]))
        if name in discrete:
            pool = pool[pool.frame[name] == common[0]]
            classes = [each[each.frame[name] == x] for each, x in zip(classes, values, strict=True)]
    return sorted(found, key=lambda held: names.index(held.name))


def _has(name: str, is_discrete: bool, tail: float, data: Observed, values: Value) -> np.ndarray:
    own = data.frame[name]
    if is_discrete:
        return np.isin(values.codes, own.codes) if is_factor(own) else np.isin(values, own)
    low, high = (own[data.quantile(name, share)] for share in (tail, 1 - tail))
    return (low <= values) & (values <= high)
