"""What `write` stores beside the histories, because neither an .inp file nor a CSV table can say it."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from jcrr.errors import DataError

PREFIX = "jcrr:"
VERSION = 1


@dataclass(frozen=True)
class Covariate:
    name: str
    columns: list[str]
    """Its heading, or one for each occasion if it varies."""
    levels: list[str] | None = None
    coded: bool = False
    """The cells hold each level's number, from 1."""


@dataclass(frozen=True)
class Record:
    options: dict[str, Any]
    """The options of `read` that the file needs."""
    labels: list[Any]
    intervals: list[float]
    time_unit: str
    layout: str
    has_recaptures: bool
    has_recoveries: bool
    unsampled: list[int]
    """Positions of the occasions, from 0, at which this holds for every history. Dots mark the rest."""
    unsearched: list[int]
    states: dict[str, str]
    """Each state's character in the histories, and its name."""
    covariates: list[Covariate]
    environment: dict[str, dict[str, Any]]
    """Each covariate's `values`, and `levels` if it is a factor."""
    encoded_ids: bool
    """The tags are percent-encoded."""
    dates: list[str] = field(default_factory=list)
    sessions: list[Any] = field(default_factory=list)

    def dumps(self) -> str:
        fields = {
            name: value for name, value in asdict(self).items() if name not in ("dates", "sessions") or value
        }
        text = json.dumps({"version": VERSION, **fields}, separators=(",", ":"), allow_nan=False)
        # With no star, the text can neither open nor close a comment.
        return text.replace("*", "\\u002a")


def loads(text: str) -> Record:
    try:
        fields = json.loads(text)
        if fields.pop("version") > VERSION:
            raise DataError("The file was written by a newer jcrr. Upgrade jcrr to read it.")
        return Record(**fields | {"covariates": [Covariate(**entry) for entry in fields["covariates"]]})
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise damaged() from None


def damaged() -> DataError:
    return DataError(
        f"The `{PREFIX}` settings in the file are damaged, or no longer fit its histories. Delete that "
        "comment or column, and give the options of `read` yourself."
    )
