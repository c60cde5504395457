"""An m-array: the animals of each release, by the occasion of their next recapture."""

from jcrr.data.encounters import ALIVE, Encounters
from jcrr.data.releases import read_releases, release_columns
from jcrr.data.source import Source
from jcrr.data.table import RELEASED_NAMES
from jcrr.errors import DataError

OPTIONS = {"time"}


def recognises(source: Source) -> bool:
    """Never: a recovery table looks the same, and its likelihood is another."""
    released, later = release_columns(source.table)
    if released and later and source.table.named(RELEASED_NAMES) and not source.options.given("id"):
        if not released.parsed[1].any() and not source.options.given("histories"):
            raise DataError(
                "This table has a row for each release, but does not show what it counts. Give "
                'layout="marray" for live recaptures, or layout="recoveries" for dead recoveries.'
            )
    return False


def read(source: Source) -> Encounters:
    return read_releases(source, ALIVE)
