"""JSON that any parser takes."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jcrr._version import __version__
from jcrr.cli import console


def as_json(record: Mapping[str, Any]) -> str:
    """A table is a list of rows, and a number that is not finite is null."""
    session = console.current()
    whole = {"jcrr": __version__, "command": session.command, **record, "warnings": session.warnings}
    return json.dumps(_plain(whole), indent=1, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
