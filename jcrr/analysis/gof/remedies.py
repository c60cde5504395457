"""What to try when a model fails its test by simulation, leaving out what it has already."""

from dataclasses import dataclass

from jcrr.formulas.linear_design import variables_of
from jcrr.model.model import Model


@dataclass(frozen=True)
class Remedies:
    """With no arguments, those for a model of which nothing is known."""

    used: tuple[tuple[str, frozenset[str]], ...] = ()
    """Each estimated rate of the family, with its variables."""
    smoothed: frozenset[tuple[str, str]] = frozenset()
    """The pairs of a rate and the variable of one of its smooths."""
    counts_animals: bool = False

    @classmethod
    def of(cls, model: Model) -> "Remedies":
        rates = [x for x in model.predictors.values() if x.design.names and not x.parameter.in_process]
        curves = {x.name: [term for term in x.design.systematic if term.penalties] for x in rates}
        return cls(
            tuple((x.name, frozenset(x.design.variables)) for x in rates),
            frozenset((rate, name) for rate, terms in curves.items() for name in variables_of(terms)),
            model.family.census is not None,
        )

    def for_covariate(self, name: str) -> str:
        straight = [rate for rate, names in self.used if name in names and (rate, name) not in self.smoothed]
        lacking = [rate for rate, names in self.used if name not in names]
        ideas = []
        if straight or not any(name == other for _, other in self.smoothed):
            ideas.append(f"try `s({name})`" + f" in {' or '.join(straight)}" * bool(straight))
        if lacking:
            ideas.append(f"add it to {' or '.join(lacking)}")
        return ", or ".join(ideas) or "give its smooth a larger `k`, or a curve for each class with `by`"

    def for_structure(self) -> str:
        kinds = {"time": {"time"}, "age": {"age", "Age", "first"}}
        if self.counts_animals:
            kinds = {"time": {"time"}, "differences between animals": {"mixture", "p.effect"}}
        lacking = [kind for kind, some in kinds.items() if not any(some & names for _, names in self.used)]
        return f"look for effects of {' or '.join(filter(None, [', '.join(lacking), 'group']))}"
