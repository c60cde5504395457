"""Animals that leave the study area, for good or for a while."""

from dataclasses import dataclass
from typing import Any

from jcrr.data.encounters import Encounters
from jcrr.errors import ModelError
from jcrr.model.families.emigrating import AWAY, RANDOM, Emigrating
from jcrr.model.families.family import RECOVERY_EVENT, BoundFamily
from jcrr.model.processes.base import AnyProcess


@dataclass(frozen=True, kw_only=True)
class Emigration(AnyProcess):
    """An animal that is away cannot be caught. It survives, and can be found dead, as the others do.

    `leave` is the chance of leaving in an interval, and `back` that of returning. Each is a formula or a
    number. `back=0` is Burnham's model, whose fidelity is 1 - `leave`, and needs recoveries. A formula for
    `back` makes emigration temporary. Formulas get the number `away`, which is 0 or 1.
    """

    leave: Any = "~ 1"
    back: Any = 0

    @property
    def variable(self) -> str:
        return AWAY

    def short_names(self, data: Encounters) -> tuple[str, ...]:
        return ("leave",) if self._is_random else ("leave", "back")

    def applied_to(self, family: BoundFamily) -> BoundFamily:
        names = (self.named("leave"), self.named("back"))
        return Emigrating(family, names[: 1 if self._is_random else 2], (self.leave, self.back))

    def check(self, data: Encounters, family: BoundFamily, rates: dict[str, Any]) -> None:
        """Refuse what the data cannot tell from death, or from a lower chance of capture."""
        if not data.has_recaptures or data.coding == "known-fate":
            raise ModelError("Only live recaptures can show that an animal is away. Leave out `Emigration`.")
        if self._is_random and not data.session_labels:
            raise ModelError(
                'With `back="random"`, being away cannot be told from being missed, unless each session has '
                'several occasions. Give `back` a formula, such as "~ 1", or leave out `Emigration`.'
            )
        if self._is_random:
            return
        recovers = data.has_recoveries and RECOVERY_EVENT in family.events
        if rates[self.named("back")] == 0 and isinstance(rates[self.named("leave")], str) and not recovers:
            raise ModelError(
                "With `back=0` an animal leaves for good, which only recoveries can tell from death, and "
                "these "
                'data have none. For temporary emigration, write `back="~ 1"`.'
            )

    def label(self) -> str:
        return "Emigration"

    def in_words(self) -> str:
        return "animals may be away, where they cannot be caught"

    @property
    def _is_random(self) -> bool:
        return isinstance(self.back, str) and self.back == RANDOM
