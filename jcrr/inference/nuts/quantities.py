"""What a user can put a prior on, by name."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jcrr.errors import ModelError
from jcrr.formulas.expressions import Expression
from jcrr.formulas.terms import is_factorial
from jcrr.formulas.values import Frame, take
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
        for term, columns in predictor.design.placed:
            if (members := np.intersect1d(own, np.r_[columns] + predictor.offset)).size:
                names[f"{name}[{term.label}]"] = Quantities(TERM, members)
    for at, label in enumerate(model.open_labels, len(free)):
        names[f"sd({label})"] = Quantities(COEFFICIENT, np.array([at]), "positive")
        names[f"var({label})"] = Quantities(COEFFICIENT, np.array([at]), "variance")
    return names | {
        model.parameter_names[at]: Quantities(COEFFICIENT, np.array([at])) for at in np.flatnonzero(free)
    }


class Saturated(NamedTuple):
    """Cells of a rate, and as many coefficients `at`. Their linear predictors are `matrix @ theta[at]`."""

    at: np.ndarray
    matrix: np.ndarray
    frame: Frame
    factors: tuple[Expression, ...]
    text: str


def cells_of(model: Model, predictor: Predictor, available: np.ndarray) -> Saturated:
    """The cells that a prior on a rate is for.

    A prior on each cell is a density only where there is one coefficient for each cell. So this takes the
    largest such set of factor terms, and holds the other terms at 0.
    """
    best = max(_saturated(model, predictor, available), key=lambda cells: len(cells.at), default=None)
    if best is None:
        raise ModelError(
            f"A prior on `{predictor.name}` needs an intercept or a factor that has no other prior, and one "
            f"coefficient for each cell. Put priors on its coefficients, as `{predictor.name}[*]`."
        )
    return best


def _saturated(model: Model, predictor: Predictor, available: np.ndarray) -> Iterator[Saturated]:
    design, cells = predictor.design, model.cells(predictor.name).free()
    spans = [np.r_[columns] + predictor.offset for columns in design.slices]
    factors = [
        (term, at)
        for term, at in zip(design.terms, spans, strict=True)
        if is_factorial(term) and at.size and np.isin(at, available).all()
    ]
    for widest, _ in factors:
        inside = [pair for pair in factors if set(pair[0].variables) <= set(widest.variables)]
        frame, size = cells.rows(widest.variables)
        matrix = np.hstack([term.columns(frame, size) for term, _ in inside])
        # Read from the last column, the rows sort into the order of the coefficients.
        rows = np.unique(matrix[:, ::-1], axis=0, return_index=True)[1]
        if len(rows) == matrix.shape[1] == np.linalg.matrix_rank(matrix[rows]):
            labels, own = {term.label for term, _ in inside}, widest.levels.factors
            others = [term.label for term in design.terms if term.names and term.label not in labels]
            others += [term.label for term in design.offsets]
            text = f" for each {':'.join(factor.text for factor in own)}" if own else ""
            text += f", without the effect of {', '.join(others)}" if others else ""
            yield Saturated(
                np.concatenate([at for _, at in inside]), matrix[rows], take(frame, rows), own, text
            )
