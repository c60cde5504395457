"""What to do about the tests of data: a remedy for each fault that they name, and a verdict on the rest."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from jcrr.analysis.gof.chi_square import added

if TYPE_CHECKING:
    from jcrr.model.model import Model

SIGNED = {"transience": ("3.SR", "3G.SR"), "trap": ("2.CT", "M.ITEC")}
"""The test whose components each signed test adds up, in one state and in several."""
LEVEL = 0.05  # of the tests behind the advice
SEVERE = 3.0  # by the usual rule of thumb, a larger c-hat means a wrong structure


class Fault(NamedTuple):
    name: str
    tests: tuple[str, ...]
    """Those that it accounts for."""
    remedy: str
    cures: frozenset[str]
    """A model with any of these `features` allows for it."""


def advise(tests: pd.DataFrame, signed: pd.DataFrame, has: frozenset[str] = frozenset()) -> str:
    """One sentence, for a model that `has` these `features`."""
    if not tests["df"].any():
        return "No table has enough recaptures for a test, so these data say nothing about the fit."
    faults = list(_faults(tests, signed))
    allowed = [fault.name for fault in faults if fault.cures & has]
    clauses = [f"the model allows for {' and '.join(allowed)}"] if allowed else []
    clauses += [f"{fault.name}: {fault.remedy}" for fault in faults if not fault.cures & has]
    others = tests.drop(index=[test for fault in faults for test in fault.tests], errors="ignore")
    sentence = "; ".join([*clauses, _verdict(others, "the other tests" if faults else "the tests")])
    return f"{sentence[0].upper()}{sentence[1:]}."


def features(model: "Model") -> frozenset[str]:
    """The remedies that a model has."""
    from jcrr.model.parameters import MOVE, SEE  # `jcrr.model` is loaded only by those who have a model

    found = set()
    for predictor in model.predictors.values():
        role, variables = predictor.parameter, set(predictor.variables)
        is_survival = MOVE in role.stages and role.outcome is None and not role.in_process
        if is_survival and variables & {"first", "age", "Age"}:
            found.add("first")
        if SEE in role.stages and "trap" in variables:
            found.add("trap")
    return frozenset(found)


def _faults(tests: pd.DataFrame, signed: pd.DataFrame) -> Iterator[Fault]:
    if signed.loc["transience", "p"] < LEVEL:
        yield Fault("transience", SIGNED["transience"], "add `first` to phi", frozenset({"first"}))
    if signed.loc["trap", "p"] < LEVEL:
        name = "trap-happiness" if signed.loc["trap", "z"] < 0 else "trap-shyness"
        yield Fault(name, SIGNED["trap"], "add `trap` to p", frozenset({"trap"}))
    if tests["p"].get("WBWA", 1.0) < LEVEL:
        yield Fault("memory", ("WBWA",), "let moves depend on the previous state too", frozenset())


def _verdict(tests: pd.DataFrame, subject: str) -> str:
    total = added(tests)
    if not total.df:
        return "no other test could be made"
    if total.p >= LEVEL > tests["p"].min() * tests["p"].count():  # Bonferroni's bound
        return f"{subject} pass as a whole, but {tests['p'].idxmin()} fails: look at its `components`"
    if total.p >= LEVEL:
        return f"{subject} show no lack of fit"
    if total.c_hat <= SEVERE:
        return f"{subject} show overdispersion: use c_hat={total.c_hat:.2f}"
    return (
        f"{subject} give a c-hat of {total.c_hat:.2f}, too large for overdispersion alone: "
        "look for groups or age classes that differ"
    )
