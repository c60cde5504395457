"""CSV files whose text no spreadsheet takes for a formula."""

import re
from typing import Any

import pandas as pd

# Text that already starts with apostrophes gets one more, so that unescaping is exact.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")


def escape(cell: Any) -> Any:
    """Put an apostrophe before text that would run as a formula. Numbers pass unchanged."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def safe_csv(frame: pd.DataFrame) -> str:
    """The frame as CSV text, with every name and text cell escaped. `read` undoes the escaping."""

    columns = [column for _, column in frame.reset_index(drop=True).items()]
    safe = pd.DataFrame(
        {
            position: column
            if column.dtype.kind in "biufmM"
            else pd.Series([escape(cell) for cell in column], dtype=object)
            for position, column in enumerate(columns)
        }
    )
    safe.columns = [escape(name) for name in frame.columns]
    text = safe.to_csv(index=False, lineterminator="\n")
    # Some locales' spreadsheets split at semicolons or tabs, which would start a new cell within a text.
    if re.search(r"[;\t\r]", text):
        text = safe.to_csv(index=False, lineterminator="\n", quoting=2)
    return text
