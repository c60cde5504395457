"""Large data are split into chunks of histories, which bounds the memory that derivatives take."""

import numpy as np

from jcrr.formulas.steps import OF_THE_ANIMAL, Variables
from jcrr.formulas.values import distinct, members
from jcrr.model.families.family import BoundFamily
from jcrr.model.packing import joint
from jcrr.model.predictor import Predictor
from jcrr.model.unobserved import Covariate, Unobserved

USUAL_GRID = 40
# Steps times hidden values times coefficients in one chunk. A finite model does best within the cache.
FINITE_BUDGET, HIDDEN_BUDGET, PLAIN_BUDGET = 4e6, 4e7, 2e7
MOST_STEPS = 2e6  # bounds the memory that building a chunk takes


def split_histories(
    variables: Variables,
    family: BoundFamily,
    predictors: list[Predictor],
    unobserved: Unobserved | None,
    plain: bool,
    is_joint: bool,
    points: int,
    together: np.ndarray | None = None,
) -> list[np.ndarray]:
    """The histories of each chunk. Those that can share their recursions stay together.

    So do those with the same number in `together`, whose scores all have to be held at once.
    """
    data, size = variables.data, len(variables.data.counts)
    names = {name for predictor in predictors for name in predictor.mentions}
    steps = float((data.n_occasions - data.first).sum())
    track, width = np.arange(size), max(predictors[-1].columns.stop, 64)
    if is_joint:
        load = joint.load(variables, family, predictors, unobserved, points or USUAL_GRID)
    elif plain:
        slots = 1 + points if points else USUAL_GRID if isinstance(unobserved, Covariate) else 1
        load = size * data.n_occasions * (slots * len(family.states) ** 2 + width) / PLAIN_BUDGET
    elif unobserved is not None:
        # A grid may grow somewhat, as it does when it is checked, before the chunks must shrink.
        values = len(data.state_names) or max(USUAL_GRID, 0.4 * points)
        moves = [each for each in predictors if each.parameter.is_move or each.parameter.in_process]
        own_moves = any(variables.is_continuous(name) for each in moves for name in each.mentions)
        shared = not any(map(variables.is_continuous, names - {unobserved.name}))
        work = (data.last - data.first + 1).sum() if shared else steps
        if shared and data.state_names:
            work = min(work, distinct(list(data.states.T + 1), size)[1].size * data.n_occasions)  # type: ignore[union-attr]
        load = work * values * (width + 4 * values * own_moves) / HIDDEN_BUDGET
    else:
        if all(variables.covariates.get(name) != "varying" for name in names):
            codes = [variables.coded(name)[0] for name in sorted(names) if variables.is_individual(name)]
            if names & set(OF_THE_ANIMAL):
                codes += [data.first, np.unique(data.ages, return_inverse=True)[1]]
            track = distinct(codes, size)[0]
        load = (track.max() + 1) * steps / size * width / FINITE_BUDGET
    if together is not None:
        load = max(load, (data.last - data.first + 1).sum() * width / HIDDEN_BUDGET)
        return members(together % min(int(max(load, steps / MOST_STEPS)) + 1, together.max() + 1))
    count = min(int(max(load, steps / MOST_STEPS)) + 1, size)
    return members((track if track.max() >= 4 * count else np.arange(size)) % count)
