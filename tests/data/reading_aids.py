"""Small files as text, and a way to follow the advice in a message."""

import ast
import io
import re
from pathlib import Path

import jcrr

FAULTS = Path(__file__).parent / "faults"


def read(text, **options):
    return jcrr.read(io.StringIO(text), **options)


def strings(data):
    return data.to_frame()["ch"].tolist()


def advised(message, option):
    """Each value that a message proposes for an option."""
    values = re.findall(rf"""\b{option}=(\{{.*?\}}|"[^"]*"|-?\d+(?:\.\d+)?)""", str(message))
    assert values, f"no advice on `{option}` in: {message}"
    return [ast.literal_eval(value) for value in values]
