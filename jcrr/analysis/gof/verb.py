"""The verb `gof`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jcrr.analysis.gof.ucare import GoodnessOfFit, by_tables
from jcrr.arguments import refusal_of
from jcrr.data.encounters import Encounters
from jcrr.errors import DataError, suggest

if TYPE_CHECKING:
    from jcrr.analysis.gof.simulated import SimulatedTest

REPLICATES = 200


def gof(
    data: Any,
    by: str | Sequence[str] | None = None,
    *,
    replicates: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> "GoodnessOfFit | SimulatedTest":
    """Test the fit of the time-dependent model to data, or that of a fit or a posterior.

    Data get tests 3.SR, 3.SM, 2.CT and 2.CL, or with states 3G.SR, 3G.SM, WBWA, M.ITEC and M.LTEC; the
    signed tests for transience and trap dependence; c-hat; and advice. A fit gets a
    parametric-bootstrap test and c-hat, and a posterior a predictive check, each from `replicates` (200)
    simulated data sets. `by` names the column, or the columns, whose values define groups. Without it all
    animals are one group.
    """
    if isinstance(data, Encounters):
        if replicates is not None:
            raise DataError("The tests of data need no `replicates`. Pass a fit for a bootstrap test.")
        return by_tables(data, _grouping(data, by))
    if hasattr(data, "model"):
        # These load JAX, which the tests of data do not need.
        from jcrr.analysis.gof.simulated import by_simulation
        from jcrr.results.fit import Fit
        from jcrr.results.posterior import Posterior

        if isinstance(data, Fit | Posterior):
            count = REPLICATES if replicates is None else replicates
            return by_simulation(data, _grouping(data.model.data, by), count, seed, progress)
    raise DataError(
        f"`gof` cannot test {refusal_of(data)} It takes the result of `jcrr.read`, `fit` or `sample`."
    )


def _grouping(data: Encounters, by: str | Sequence[str] | None) -> tuple[str, ...]:
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    for name in names:
        if not isinstance(name, str):
            raise DataError(f"`by` takes a column's name or a list of names, not a {type(name).__name__}.")
        if name in data.varying:
            raise DataError(f"`by` uses `{name}`, which changes over time. Group by a column that does not.")
        if name not in data.static.columns:
            raise DataError(f"`by` uses `{name}`, which is not in the data. {suggest(name, data.static)}")
    return tuple(dict.fromkeys(map(str, names)))
