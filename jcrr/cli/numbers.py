"""The numbers of animals, for the screen, `--json` and the report."""

from typing import Any

import pandas as pd

import jcrr
from jcrr.analysis.abundance.numbers import TITLES, offered
from jcrr.results import summary
from jcrr.results.fit import Fit


def is_averaged(result: Any, ranking: Any) -> bool:
    """A bootstrap is of the best model alone."""
    return ranking is not None and isinstance(result, Fit)


def tables(result: Any, ranking: Any, by: list[str] | None, level: float) -> dict[str, pd.DataFrame]:
    """All that the model offers. Draws from a prior count nothing."""
    source = ranking if is_averaged(result, ranking) else result
    kinds = () if getattr(result, "prior_only", False) else offered(result.model.family.census)
    return {what: summary.blanked(jcrr.abundance(source, what, by=by, level=level)) for what in kinds}


def title(what: str, result: Any, ranking: Any) -> str:
    return TITLES[what] + ", averaged over the models" * is_averaged(result, ranking)


def in_words(what: str, table: pd.DataFrame, result: Any, ranking: Any) -> str:
    return f"{title(what, result, ranking)}\n{summary.printed(table.set_axis([''] * len(table)))}"
