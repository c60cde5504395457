"""What can be checked of a user's family before it meets any numbers."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from keyword import iskeyword
from typing import Any

import numpy as np

from jcrr import limits
from jcrr.errors import ModelError, suggest
from jcrr.formulas.steps import Steps, Variables
from jcrr.formulas.values import is_factor
from jcrr.model.families.family import EVENT, INTERVAL, RECOVERY_EVENT, UNSEEN_EVENT
from jcrr.model.families.traced import Traced
from jcrr.model.links import LINKS

RESERVED = ("data", "family", "process", "link", "fix", "form", "closed", "self", EVENT, INTERVAL)


def states(given: Any) -> tuple[str, ...]:
    names = _names("states", given, '["alive", "dead"]')
    if all(name.startswith("dead") for name in names):
        raise ModelError(
            "All of the family's `states` are dead. Add one whose name does not begin with `dead`."
        )
    return names


def events(given: Any) -> tuple[str, ...]:
    names = _names("events", given, '["0", "1"]')
    if UNSEEN_EVENT not in names:
        raise ModelError('The family\'s `events` lack "0", which stands for not being seen. Add it.')
    if set(names) <= {UNSEEN_EVENT, RECOVERY_EVENT}:
        raise ModelError('The family\'s `events` have no live capture. Add "1", or the states of the data.')
    return names


def _names(kind: str, given: Any, example: str) -> tuple[str, ...]:
    if not isinstance(given, list | tuple) or not given or not all(isinstance(x, str) and x for x in given):
        raise ModelError(f"A family's `{kind}` are a list of names, as in `{example}`, not {given!r}.")
    if twice := [name for name in given if given.count(name) > 1]:
        raise ModelError(f"The family's `{kind}` have `{twice[0]}` twice. Give each its own name.")
    if len(given) > 2 * limits.STATES:
        raise ModelError(f"The family has {len(given)} `{kind}`, and the limit is {2 * limits.STATES}.")
    return tuple(given)


def parameters(given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping) or not given:
        raise ModelError(
            f'A family\'s `parameters` map names to links, as in `{{"p": "logit"}}`, not {given!r}.'
        )
    for name, link in given.items():
        if not isinstance(name, str) or not name.isidentifier() or iskeyword(name):
            raise ModelError(f"{name!r} cannot be a function's argument, and so not a parameter. Rename it.")
        if name in RESERVED:
            owner = "the family's functions" if name in (EVENT, INTERVAL) else "`jcrr.Model`"
            raise ModelError(
                f"A parameter cannot be called `{name}`, which has its own meaning in {owner}. Rename it."
            )
        if not isinstance(link, str) or link not in LINKS:
            raise ModelError(f"There is no link `{link}` for `{name}`. {suggest(link, LINKS)}")
    return dict(given)


def function(stage: str, given: Any) -> None:
    if not callable(given):
        raise ModelError(f"A family's `{stage}` must be a function, not a {type(given).__name__}.")
    try:
        kinds = {each.kind for each in inspect.signature(given).parameters.values()}
    except ValueError:
        kinds = {inspect.Parameter.VAR_POSITIONAL}
    if kinds & {inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.VAR_POSITIONAL}:
        raise ModelError(f"The family's `{stage}` must name its arguments, as in `def see(p): ...`.")


def numeric(stage: str, name: str, variables: Variables) -> None:
    variables.check(stage, [name])
    none = np.zeros(0, int)
    if is_factor(Steps(variables, none, none).frame([name])[name]):
        number = name.capitalize() if name in ("time", "age", "cohort") else ""
        remedy = f"Take `{number}`, which is a number, or use" if number else "Use"
        raise ModelError(
            f"The family's `{stage}` takes `{name}`, which is a factor, and its arguments must be numbers. "
            f"{remedy} `{name}` in the formula of a parameter."
        )


def shapes(functions: Sequence[Traced], states: int, events: int) -> None:
    wanted = [
        ((states,), "a weight for each state"),
        ((states, states), "a row and a column for each state"),
        ((states, events), "a row for each state and a column for each event"),
    ]
    for traced, (shape, words) in zip(functions, wanted, strict=True):
        if traced.shape != shape:
            raise ModelError(
                f"The family's `{traced.stage}` returns the shape {traced.shape}. It must return {shape}: "
                f"{words}."
            )


def all_used(functions: Sequence[Traced], names: Collection[str]) -> None:
    for name in names:
        takers = [traced for traced in functions if name in traced.names]
        if not any(traced.uses(name) for traced in takers):
            cause = f"`{takers[0].stage}` takes it but ignores it" if takers else "no function takes it"
            raise ModelError(
                f"The family's parameter `{name}` is not used: {cause}. Use it in `start`, `move` or `see`, "
                "or take it out of `parameters`."
            )
