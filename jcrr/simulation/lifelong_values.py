"""The values that animals keep for life are drawn, or else weighed for every copy of a history."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jcrr.formulas.steps import Steps, Variables
from jcrr.formulas.values import Value
from jcrr.model.copies import Copies, copies_of, rows_of
from jcrr.model.predictor import own_values, width_of
from jcrr.model.processes.lifelong import USUAL_NODES, Lifelong
from jcrr.simulation.population import Population


def drawn(
    population: Population, rng: np.random.Generator, *, keep_recorded: bool = False
) -> tuple[Population, np.ndarray]:
    """A row for each animal, with its values among the covariates; and the history that each row had."""
    rows = np.repeat(np.arange(len(population.data.counts)), population.data.counts)
    data = rows_of(population.data, rows, np.ones(len(rows)))
    for each in population.lifelong:
        parameters = _parameters(population, each, Variables(data))
        values: Value
        if each.levels:
            reach = parameters[0].cumsum(axis=1)
            values = each.values(None)[0][
                (rng.random((len(rows), 1)) * reach[:, -1:] >= reach[:, :-1]).sum(axis=1)
            ]
        else:
            values = parameters[0][:, 0] + parameters[1][:, 0] * rng.standard_normal(len(rows))
        if keep_recorded and each.is_recorded:
            values = data.static[each.name].fillna(pd.Series(values))
        data = replace(data, static=data.static.assign(**{each.name: values}))
    return population.of_rows(data, rows), rows


def copied(population: Population) -> tuple[Population, Copies, np.ndarray]:
    """The population of the copies, and the log weight of each at first capture."""
    copies = copies_of(population.data, population.lifelong, population.nodes or USUAL_NODES)
    log_weights, variables = copies.log_spacing.copy(), Variables(copies.data)
    for each in population.lifelong:
        parameters, values = _parameters(population, each, variables), copies.data.static[each.name].array
        if each.levels:
            log_weights = log_weights + np.log(
                np.maximum(parameters[0][np.arange(len(values)), values.codes], 1e-300)
            )
        else:
            mean, sd = (part[:, 0] for part in parameters)
            log_weights = log_weights - ((np.asarray(values) - mean) / sd) ** 2 / 2 - np.log(sd)
    example = np.unique(copies.kind, return_index=True)[1]
    return population.of_rows(copies.data, example[copies.owner]), copies, log_weights


def _parameters(population: Population, value: Lifelong, variables: Variables) -> list[np.ndarray]:
    """The shares as [history, level], or else the mean and the SD as [history, 1]."""
    size = len(variables.data.counts)
    if not value.parameters:
        return [np.zeros((size, 1)), np.ones((size, 1))]
    firsts, tables = Steps(variables, np.arange(size), variables.data.first), []
    for parameter in value.parameters:
        rate, own = population.rates[parameter.name], own_values(parameter)
        cell, rows = firsts.distinct(name for name in rate.variables if name not in own)
        tables.append(
            rate.at(firsts[rows].frame(rate.variables, own), len(rows) * width_of(own)).reshape(
                len(rows), -1
            )[cell]
        )
    return tables
