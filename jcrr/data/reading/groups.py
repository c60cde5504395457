"""Names for the groups of a file that has counts for each."""

from collections.abc import Mapping
from itertools import product
from math import prod

import pandas as pd

from jcrr.data.reading.source import Source
from jcrr.display import counted, listed, quoted
from jcrr.errors import DataError


def name_groups(source: Source, n_groups: int, labels: Mapping[int, str]) -> dict[str, pd.Categorical]:
    """Each factor's level for each group. `labels` are the file's own, by number from 1."""
    groups = source.options.groups
    if not groups:
        if n_groups == 1:
            if labels:
                source.notes.add(f"There is one group, {listed(map(quoted, labels.values()))}.")
            return {}
        groups = {"group": [labels.get(number, str(number)) for number in range(1, n_groups + 1)]}
        if len(labels) < n_groups:
            source.notes.doubt(
                f"The {n_groups} sets of counts have no names, and were taken as the levels of `group`. "
                'Name them, as in groups={"sex": ["male", "female"]}, and name any that are not counts '
                "in `covariates`."
            )
    sizes = [len(levels) for levels in groups.values()]
    columns = list(groups.values())
    if set(sizes) != {n_groups}:
        if prod(sizes) != n_groups:
            raise DataError(
                f"`groups` describes {counted(prod(sizes), 'group')}, but there are counts for {n_groups}. "
                "Give a level for each, and name any columns that are not counts in `covariates`."
            )
        crossed = list(product(*columns))
        source.notes.add(f"The groups are, in order: {listed(map(' '.join, crossed), 24)}.")
        columns = [list(levels) for levels in zip(*crossed, strict=True)]
    return {
        name: pd.Categorical(levels, categories=list(dict.fromkeys(levels)))
        for name, levels in zip(groups, columns, strict=True)
    }
