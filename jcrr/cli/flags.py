"""Groups of flags that several commands share. A group is a dataclass whose defaults are Typer's options."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any

import typer


def panel(title: str) -> Callable[..., Any]:
    """A maker of options that `--help` lists under one title."""

    def option(metavar: str | None, text: str, *names: str, default: Any = None) -> Any:
        shown = default not in (None, False)
        return typer.Option(
            default,
            *names,
            metavar=metavar or "",
            help=_literal(text),
            rich_help_panel=title,
            show_default=shown,
        )

    return option


def _literal(text: str) -> str:
    """Typer takes `[mass]` for Rich's markup, and drops it."""
    return text.replace("[", r"\[")


def source(text: str, *, needed: bool = True) -> Any:
    return typer.Argument(... if needed else None, metavar="FILE", help=_literal(text), show_default=False)


def spread(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command with the flags of each group in place of the group, as Typer needs it."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def gathered(**given: Any) -> Any:
        made = {name: groups[name](**{key: given.pop(key) for key in keys}) for name, keys in members.items()}
        return command(**made, **given)

    flat = [each for name in own for each in members.get(name, {name: own[name]}).values()]
    flat = [each.replace(kind=each.KEYWORD_ONLY) for each in flat]
    gathered.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gathered.__annotations__ = {each.name: each.annotation for each in flat}
    del gathered.__wrapped__
    return gathered


def stated(group: Any) -> dict[str, Any]:
    """The flags of a group that were given."""
    return {name: value for name, value in vars(group).items() if value is not None and value != []}
