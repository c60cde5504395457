"""An m-array: the animals of each release, by the occasion of their next recapture."""

from jcrr.data.encounters import ALIVE, Encounters
from jcrr.data.reading.releases import read_releases, release_columns
from jcrr.data.reading.source import Source
from jcrr.data.tables.table import RELEASED_NAMES, key, names_a_tag
from jcrr.errors import DataError

OPTIONS = {"time"}


def recognises(source: Source) -> bool:
    """Never: a recovery table looks the same, and its likelihood is another."""
    released, later = release_columns(source.table)
    by_animal = source.options.given("id") or source.options.given("histories")
    by_animal = by_animal or any(map(names_a_tag, source.table.names))
    if released and later and key(released.name) in RELEASED_NAMES and not by_animal:
        raise DataError(
            "This table has a row for each release, but does not show what it counts. Give "
            'layout="marray" for live recaptures, or layout="recoveries" for dead recoveries.'
        )
    return False


def read(source: Source) -> Encounters:
    return read_releases(source, ALIVE)
