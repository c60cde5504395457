"""What a user can put a prior on, by name."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jcrr.design.design import variables_of
from jcrr.errors import ModelError
from jcrr.model.model import Model
from jcrr.model.predictor import Predictor

# Where two names cover one coefficient, the first of these kinds has it.
COEFFICIENT, TERM, CELLS, REST = range(4)


class Quantities(NamedTuple):
    kind: int
    at: np.ndarray
    """Positions among the coefficients, or after them among the sampled SDs."""
    link: str = "real"
    predictor: Predictor | None = None
    """Set where the quantities are its cells, and not its coefficients."""


def catalogue(model: Model) -> dict[str, Quantities]:
    names: dict[str, Quantities] = {}
    free = ~model.penalised
    for predictor in model.predictors.values():
        name, own = predictor.name, np.r_[predictor.columns][free[predictor.columns]]
        if not own.size:
            continue
        names[name] = Quantities(CELLS, own, predictor.link, predictor)
        if predictor.link == "positive" and name.endswith("sd"):
            names[name.removesuffix("sd") + "var"] = Quantities(CELLS, own, "variance", predictor)
        names[f"{name}[*]"] = Quantities(REST, own)
        for term, columns in zip(predictor.design.terms, predictor.design.slices, strict=True):
            if (members := np.intersect1d(own, np.r_[columns] + predictor.offset)).size:
                names[f"{name}[{term.label}]"] = Quantities(TERM, members)
    sampled = [penalty for penalty in model.penalties if penalty.sp is None]
    for at, penalty in enumerate(sampled, len(free)):
        names[f"sd({penalty.label})"] = Quantities(COEFFICIENT, np.array([at]), "positive")
        names[f"var({penalty.label})"] = Quantities(COEFFICIENT, np.array([at]), "variance")
    return names | {
        model.parameter_names[at]: Quantities(COEFFICIENT, np.array([at])) for at in np.flatnonzero(free)
    }


def cells_of(model: Model, predictor: Predictor, available: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """The coefficients that a prior on a rate replaces, a row for each cell, and words for the cells.

    A prior on each cell is a density only where there is one coefficient for each cell. So this takes the
    largest such set of factor terms, and holds the other terms at 0.
    """
    name = predictor.name
    if name == "psi" and (len(model.data.state_names) > 2 or predictor.fixes):
        raise ModelError(
            "The moves from a state share one probability, so they cannot each have a prior. "
            "Put one on their log-odds against staying, as `psi[*]`."
        )
    best = max(_saturated(model, predictor, available), key=lambda found: len(found[0]), default=None)
    if best is None:
        raise ModelError(
            f"A prior on `{name}` needs an intercept or a factor that has no other prior, and one "
            f"coefficient for each cell. Put priors on its coefficients, as `{name}[*]`."
        )
    at, matrix, inside = best
    rows = np.zeros((len(at), len(model.penalised)))
    rows[:, at] = matrix
    variables = variables_of(inside)
    others = [
        term.label
        for term in predictor.design.terms
        if term.names and term.label not in {t.label for t in inside}
    ]
    text = f" for each {' and '.join(variables)}" if variables else ""
    return at, rows, text + (f", without the effect of {', '.join(others)}" if others else "")


def _saturated(
    model: Model, predictor: Predictor, available: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, list]]:
    factors = [
        (term, at)
        for term, columns in zip(predictor.design.terms, predictor.design.slices, strict=True)
        if (at := np.r_[columns] + predictor.offset).size
        and np.isin(at, available).all()
        and not getattr(term, "numerics", True)
    ]
    cells = model.cells(predictor.name).free()
    for widest, _ in factors:
        inside = [pair for pair in factors if set(pair[0].variables) <= set(widest.variables)]
        frame, size = cells.rows(widest.variables)
        matrix = np.hstack([term.columns(frame, size) for term, _ in inside])
        # Read from the last column, the rows sort into the order of the coefficients.
        matrix = np.unique(matrix[:, ::-1], axis=0)[:, ::-1]
        if len(matrix) == matrix.shape[1] == np.linalg.matrix_rank(matrix):
            yield np.concatenate([at for _, at in inside]), matrix, [term for term, _ in inside]
