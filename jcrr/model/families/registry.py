"""Which family a model of some data has."""

from collections.abc import Callable

from jcrr.data.encounters import Encounters
from jcrr.model.families.family import BoundFamily
from jcrr.model.families.known_fate import KnownFate
from jcrr.model.families.recapture import Recapture
from jcrr.model.families.user import Family, bind

BY_CODING: dict[str, Callable[[Encounters], BoundFamily]] = {"known-fate": lambda data: KnownFate()}
"""The families of data that are no ordinary recaptures and recoveries."""


def family_for(data: Encounters, own: Family | None = None) -> BoundFamily:
    """`own` is the user's, if they gave one."""
    return BY_CODING.get(data.coding, Recapture.of)(data) if own is None else bind(own, data)
