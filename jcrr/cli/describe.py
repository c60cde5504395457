"""`jcrr describe`."""

# ruff: noqa: B008  # Typer reads each option from its default

from typing import Any

import jcrr
from jcrr.cli import console, syntax
from jcrr.cli.flags import panel, source
from jcrr.cli.reading import Reading, is_saved

option = panel("The arrays")
WIDEST = 45  # occasions of an array that is printed whole without being asked for


def describe(
    *,
    file: str = source("The data, or a saved result."),
    by: list[str] | None = option("NAMES", "Split the arrays by fixed covariates, or by state.", "--by"),
    full: bool = option(
        None, f"Print every column, even of over {WIDEST} occasions.", "--full", default=False
    ),
    reading: Reading,
) -> None:
    """Print what was understood of a file, with its m-array."""
    if is_saved(file):
        reading.refuse()
        result = jcrr.load(file)
        console.say(f"{result.model.data}\n\n{result}")
        return
    data, names = reading.data(file), syntax.items(by) or None
    parts = [data.summary()]
    if data.has_recaptures:
        parts.append(
            "m-array: releases, by the occasion of first recapture\n" + _text(data.m_array(names), full)
        )
    if data.has_recoveries:
        parts.append(
            "d-array: releases, by the occasion of dead recovery\n" + _text(data.d_array(names), full)
        )
    console.say("\n\n".join(parts))


def _text(array: Any, full: bool) -> str:
    lead = list(array.columns).index("released") + 1
    if full or array.shape[1] - lead <= WIDEST:
        return array.to_string(index=False)
    shown = array.iloc[:, : lead + 20].assign(later=array.iloc[:, lead + 20 :].sum(axis=1))
    return shown.to_string(index=False) + "\nThe later occasions are added up. --full prints them all."
