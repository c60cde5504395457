"""Whether a store belongs to a study.

Digests of the function and the scenarios settle most cases. They cannot settle it where a study holds
something that jcrr computed, such as a fit: another version or machine gives other last digits, and the first
stores digested a model's private parts. Then some stored replicates are run again, and must come out alike.
"""

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from jcrr._version import __version__
from jcrr.simulation.study.fingerprint import fingerprint
from jcrr.simulation.study.replicate import ERROR, Cell, Outcome

VERSION = 1
DIFFERENCES = {
    "scenarios": "its scenarios differ",
    "function": "its replicate function differs, in its code or in a value that it uses",
}
# The replicates of each scenario that are run again. Counts and flags may agree by chance.
SPOT_CHECKS, SPOT_CHECKS_OF_COUNTS = 2, 20
RELATIVE, ABSOLUTE = 1e-5, 1e-8  # an optimiser stops within about this of its maximum


def header(function: Callable[..., Any], scenarios: Sequence[Mapping[str, Any]], seed: int) -> dict[str, Any]:
    """What tells one study from another. The number of replicates is no part of it."""
    parts = {"function": function, "scenarios": [dict(sorted(each.items())) for each in scenarios]}

    def digests(computed: bool) -> dict[str, dict[str, str]]:
        return {
            basis: {name: fingerprint(part, source=source, computed=computed) for name, part in parts.items()}
            for basis, source in (("bytecode", False), ("source", True))
        }

    return {
        "format": "jcrr-study",
        "version": VERSION,
        "jcrr": __version__,
        "python": sys.implementation.cache_tag,
        "seed": seed,
        **digests(computed=True),
        "stated": digests(computed=False),
    }


def compare_headers(found: Mapping[str, Any], study: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """The certain differences, and those that only running replicates again can confirm, in words."""
    basis = "bytecode" if found.get("python") == study["python"] else "source"
    certain = [f"its seed is {found.get('seed')}"] if found.get("seed") != study["seed"] else []
    possible: list[str] = []
    for part, words in DIFFERENCES.items():
        whole, stated = study[basis][part], study["stated"][basis][part]
        if _entry(found, basis, part) != whole:
            may_be_same = (
                _entry(found, "stated", basis, part) == stated if "stated" in found else stated != whole
            )
            (possible if may_be_same else certain).append(words)
    return certain, possible


def _entry(found: Any, *keys: str) -> Any:
    for key in keys:
        found = found.get(key) if isinstance(found, dict) else None
    return found


def spot_checks(stored: Iterable[Outcome]) -> dict[tuple[int, int], Outcome]:
    """The first few replicates of each scenario. Errors serve only where a scenario has nothing else."""
    chosen: dict[int, list[Outcome]] = {}
    failed: dict[int, list[Outcome]] = {}
    for outcome in stored:
        own = (failed if outcome.status == ERROR else chosen).setdefault(outcome.scenario, [])
        if len(own) < SPOT_CHECKS or (len(own) < SPOT_CHECKS_OF_COUNTS and not _measurements_vary(own)):
            own.append(outcome)
    return {(each.scenario, each.replicate): each for own in (failed | chosen).values() for each in own}


def _measurements_vary(outcomes: list[Outcome]) -> bool:
    fractions = {
        tuple(x for cells in each.values.values() for x in cells if isinstance(x, float) and x % 1 > 0)
        for each in outcomes
    }
    return len(fractions) > 1


def are_alike(stored: Outcome, again: Outcome) -> bool:
    """Messages do not count, since their wording changes between versions."""
    shapes = [{name: len(cells) for name, cells in each.values.items()} for each in (stored, again)]
    return (
        stored.status == again.status
        and shapes[0] == shapes[1]
        and all(all(map(_is_near, cells, again.values[name])) for name, cells in stored.values.items())
    )


def _is_near(one: Cell, other: Cell) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        both_missing = math.isnan(one) and math.isnan(other)
        return both_missing or math.isclose(one, other, rel_tol=RELATIVE, abs_tol=ABSOLUTE)
    return one == other
