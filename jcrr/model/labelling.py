"""Hidden classes come out in a stated order, and the SD of an animal's effect is positive.

Swapping the labels of two classes, or the sign of that SD, leaves the likelihood as it is. So a fit, a refit
or a draw may have any of them, and they must be made to agree before they are summarised. A swap of labels is
a linear map of the coefficients, which is found from the design. Where a formula or a fixed value tells the
classes apart, no such map keeps the likelihood, and the labels stay as the user gave them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jcrr.formulas.values import Frame
from jcrr.model.animal_effects import AnimalEffect
from jcrr.model.links import LINKS
from jcrr.model.model import Model
from jcrr.model.predictor import Predictor
from jcrr.model.problem import Problem

MOST_ROWS = 50_000  # of a design, from which a map is found


@dataclass(frozen=True)
class Labelling:
    model: Model

    def in_order(self, theta: np.ndarray, per_penalty: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From [draw, coefficient], and [draw, penalty] of anything that belongs to the penalties."""
        theta, per_penalty = theta.copy(), per_penalty.copy()
        for predictor in self.model.predictors.values():
            for term, columns in predictor.design.placed:
                if isinstance(term, AnimalEffect):
                    at = predictor.offset + columns.start
                    theta[:, at] = np.abs(theta[:, at])
        for name in (each.name for each in self.model.lifelong if each.is_label):
            users = [each for each in self.model.predictors.values() if name in each.design.variables]
            if not (rates := [each for each in users if each.parameter.among != name]):
                continue
            orders, which = np.unique(self._orders(rates[0], name, theta), axis=0, return_inverse=True)
            for at, order in enumerate(orders):
                if (np.diff(order) < 0).any() and (swap := self._swap(users, name, order)) is not None:
                    rows = which.ravel() == at
                    theta[rows] = theta[rows] @ swap.T
                    per_penalty[rows] = per_penalty[rows][:, self._sources(swap)]
        return theta, per_penalty

    def _orders(self, predictor: Predictor, name: str, theta: np.ndarray) -> np.ndarray:
        """[draw, class]: the classes by the rate's mean over its cells."""
        frame, size = (
            self.model.cells(predictor.name).free().informative.rows(predictor.design.variables, most=300)
        )
        means = []
        for code in range(len(frame[name].categories)):
            own = _relabelled(frame, name, np.full(size, code))
            linear = theta[:, predictor.columns] @ predictor.design.matrix(
                own, size
            ).T + predictor.design.offset(own, size)
            means.append(LINKS[predictor.link].inverse(linear).mean(axis=1))
        return np.argsort(np.nan_to_num(np.column_stack(means)), axis=1, kind="stable")

    def _swap(self, users: list[Predictor], name: str, order: np.ndarray) -> np.ndarray | None:
        """The map to the coefficients under which class k is what class `order[k]` was."""
        model, swap = self.model, np.eye(len(self.model.start))
        for predictor in users:
            cells, design = model.cells(predictor.name).free(), predictor.design
            frame, size = cells.rows(design.variables)
            frame, size = (frame, size) if size <= MOST_ROWS else cells.rows(design.variables, most=MOST_ROWS)
            now, before = (
                design.matrix(each, size)
                for each in (frame, _relabelled(frame, name, order[frame[name].codes]))
            )
            if predictor.parameter.among == name:
                before -= design.matrix(_relabelled(frame, name, np.full(size, order[0])), size)
            if (own := _solved(now, before, model.penalised[predictor.columns])) is None:
                return None
            swap[predictor.columns, predictor.columns] = own
        theta = model.basis @ (
            model.unscaling @ model.start + np.random.default_rng(0).normal(0, 0.01, len(swap))
        )
        one, other = (Problem(model).loglik(model.unscaling @ each) for each in (theta, swap @ theta))
        return swap if np.isclose(one, other, rtol=1e-10, atol=1e-7) else None

    def _sources(self, swap: np.ndarray) -> list[int]:
        """For each penalty, the one whose coefficients it takes over."""
        weights = [penalty.weights for penalty in self.model.penalties]
        moved = [np.abs(swap) @ each * self.model.penalised for each in weights]
        return [int(np.argmin([np.abs(own - each).sum() for each in moved])) for own in weights]


def _relabelled(frame: Frame, name: str, codes: np.ndarray) -> Frame:
    return {**frame, name: pd.Categorical.from_codes(codes, dtype=frame[name].dtype)}


def _solved(now: np.ndarray, before: np.ndarray, penalised: np.ndarray) -> np.ndarray | None:
    """M such that `now @ M` is `before`. A penalised column must become another, or its prior would
    change.
    """
    solution, free, held = (
        np.zeros((now.shape[1],) * 2),
        np.flatnonzero(~penalised),
        np.flatnonzero(penalised),
    )
    scale = np.maximum(np.linalg.norm(now[:, free], axis=0), 1e-300)
    change = np.linalg.lstsq(now[:, free] / scale, (before - now)[:, free], rcond=1e-10)[0] / scale[:, None]
    solution[np.ix_(free, free)] = np.eye(len(free)) + change
    probe = np.random.default_rng(0).normal(size=len(now))
    marks, wanted = probe @ now[:, held], probe @ before[:, held]
    for at, column in enumerate(held):
        alike = np.isclose(np.abs(marks), abs(wanted[at]), rtol=1e-9, atol=1e-12)
        if not alike.any():
            return None
        twin = at if alike[at] else int(alike.argmax())
        solution[held[twin], column] = -1.0 if marks[twin] * wanted[at] < 0 else 1.0
    return solution
