"""Classes of animals that never change and are never seen (Pledger, Pollock and Norris 2003)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from jcrr import limits
from jcrr.arguments import check_count
from jcrr.data.encounters import Encounters
from jcrr.errors import ModelError
from jcrr.model.processes.lifelong import Lifelong, LifelongProcess

MIXTURE = "mixture"


@dataclass(frozen=True)
class Mixture(LifelongProcess):
    """Each animal belongs for life to one of some classes, which nobody sees.

    Formulas get the factor `mixture`, with levels 1 to `classes`, as in `p="~ mixture"`. The classes come out
    in increasing order of the first rate that uses it. `pi` is a formula for their shares at first capture,
    or a number that fixes the share of each class after the first.
    """

    classes: int = 2
    _: KW_ONLY
    pi: Any = "~ 1"

    def __post_init__(self) -> None:
        check_count("classes", self.classes, 2)
        if self.classes > limits.CLASSES:
            raise ModelError(f"A mixture has at most {limits.CLASSES} classes. For more, use `(1 | id)`.")

    @property
    def variable(self) -> str:
        return MIXTURE

    def short_names(self, data: Encounters) -> tuple[str, ...]:
        return ("pi",)

    def bound(self, data: Encounters) -> Lifelong:
        levels = tuple(range(1, self.classes + 1))
        return Lifelong(MIXTURE, (self.shares(self.pi, levels),), levels, is_label=True)

    def label(self) -> str:
        return f"Mixture({self.classes})"

    def in_words(self) -> str:
        return f"{self.classes} hidden classes"
