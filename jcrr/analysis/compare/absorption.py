"""Whether a smooth or a random effect that two models share can stand in for a term in which they differ."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from jcrr.formulas.terms import is_factorial
from jcrr.model.model import Model
from jcrr.model.scaling import typical_rows

ABSORBED = 0.9  # the share of a term's variation that the other can mimic


def absorbed_term(models: Sequence[Model]) -> tuple[str, str] | None:
    """The names of such a penalised term and of the term that it hides, if any two of the models have one."""
    labels = [
        {(rate, term.label) for rate, each in model.predictors.items() for term in each.design.terms}
        for model in models
    ]
    tried = set()
    for model in models:
        for rate, predictor in model.predictors.items():
            placed, rows = [each for each in predictor.design.placed if each[0].names], None
            for (taker, own), (term, columns) in product(placed, placed):
                pair = rate, taker.label, term.label
                differs = any((rate, taker.label) in has and (rate, term.label) not in has for has in labels)
                if pair in tried or not (differs and model.penalised[predictor.columns][own].any()):
                    continue
                tried.add(pair)
                rows = typical_rows(predictor, model.cells(rate).free()).matrix if rows is None else rows
                if _can_mimic(rows[:, own], rows[:, columns]):
                    return f"{rate}[{taker.label}]", f"{rate}[{term.label}]"
    return None


def _can_mimic(columns: np.ndarray, wanted: np.ndarray) -> bool:
    columns, wanted = columns - columns.mean(axis=0), wanted - wanted.mean(axis=0)
    left = wanted - columns @ np.linalg.lstsq(columns, wanted)[0]
    return bool((left**2).sum() < (1 - ABSORBED) * (wanted**2).sum())


def fixed_and_random(models: Sequence[Model]) -> Iterator[str]:
    """The factors that are random effects in one of the models and plain terms in another."""
    terms = [
        (rate, term)
        for model in models
        for rate, each in model.predictors.items()
        for term in each.design.terms
    ]
    random = {(rate, frozenset(term.variables)) for rate, term in terms if term.random}
    for rate, term in terms:
        if is_factorial(term) and (rate, frozenset(term.variables)) in random:
            yield f"{rate}[{term.label}]"
