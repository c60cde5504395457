"""Histories that the animals could have had. What a model can estimate must not depend on which they did."""

import numpy as np

from jcrr.data.encounters import ALIVE, DEAD, UNSEEN
from jcrr.data.rows import released, with_histories
from jcrr.errors import ModelError
from jcrr.formulas.steps import Variables
from jcrr.formulas.values import distinct
from jcrr.model.model import Model

MOST_CELLS = 1_000_000  # histories times occasions


def on_alternative_histories(model: Model) -> Model | None:
    """The model on a rich set of histories with the same releases and covariates.

    None if they would need a covariate's value, or a level, that the data lack.
    """
    data = model.data
    variables = Variables(data)
    random = np.random.default_rng(0)
    names = model.used_variables
    if model.specification.process is not None or names & set(data.varying):
        return None
    first_state = None if data.states is None else data.states[np.arange(len(data.first)), data.first]
    codes = [variables.coded(name)[0] for name in sorted(names) if variables.is_individual(name)]
    codes += [
        data.first,
        np.unique(data.ages, return_inverse=True)[1],
        *([] if first_state is None else [first_state + 1]),
    ]
    marked = np.flatnonzero(released(data))
    if not len(marked):
        return None
    kinds = marked[distinct([code[marked] for code in codes], len(marked))[1]]
    # Each kind of animal ends at each later occasion, alive or dead, after no, some or all captures between.
    shares = (0.0, 0.5, 1.0) * max(len(data.state_names), 1)
    fates = (ALIVE, DEAD)[: 1 + data.has_recoveries]
    most = MOST_CELLS // (data.n_occasions**2 * len(shares) * len(fates)) + 1
    grids = np.meshgrid(random.permutation(kinds)[:most], np.arange(data.n_occasions), shares, fates)
    kept = grids[1] >= data.first[grids[0]] + (grids[3] == DEAD)
    row, end, share, fate = (grid[kept][: MOST_CELLS // data.n_occasions, None] for grid in grids)
    occasion = np.arange(data.n_occasions)
    first = data.first[row]
    row = row[:, 0]
    between = (occasion > first) & (occasion < end) & (random.random((len(row), len(occasion))) < share)
    events = np.where(occasion == end, fate, np.where(between, ALIVE, UNSEEN))
    closed = np.where(events == DEAD, data.unsearched[row], data.unsampled[row] | (not data.has_recaptures))
    events = np.where(occasion == first, ALIVE, np.where(closed, UNSEEN, events)).astype(np.int8)
    states = None
    if first_state is not None:
        drawn = np.where(
            occasion == first,
            first_state[row, None],
            random.integers(len(data.state_names), size=events.shape),
        )
        states = np.where(events == ALIVE, drawn, -1).astype(np.int8)
    others = with_histories(
        data, row, events=events, states=states, counts=np.ones(len(row)), removed=np.zeros(len(row), bool)
    )
    try:
        other = model.remade(data=others)
    except ModelError:
        return None
    for name, predictor in model.predictors.items():
        if (
            predictor.groups
            and predictor.design.unknown(*other.cells(name).free().rows(predictor.design.variables)).any()
        ):
            return None
    return other
