"""An m-array: the animals of each release, by the occasion of their next recapture."""

from jcrr.data.encounters import ALIVE, Encounters
from jcrr.data.reading.releases import read_releases, release_columns
from jcrr.data.reading.source import Source
from jcrr.data.tables.table import RELEASED_NAMES, key, names_a_tag
from jcrr.display import quoted
from jcrr.errors import DataError

OPTIONS = {"time", "where"}


def recognises(source: Source) -> bool:
    """Never: a recovery table looks the same, and its likelihood is another."""
    released, later = release_columns(source.table)
    by_animal = source.options.given("id") or source.options.given("histories")
    by_animal = by_animal or any(map(names_a_tag, source.table.names))
    if released and later and key(released.name) in RELEASED_NAMES and not by_animal:
        if any(column.parsed[1][column.codes].mean() > 0.5 for column in (released, *later)):
            return False
        raise DataError(
            f"Column {quoted(released.name)} suggests a row for each release, but not what is counted. Give "
            'layout="marray" for live recaptures, or layout="recoveries" for dead recoveries. If a row is an '
            "animal, give `histories`; if it is a capture, give `id` and `time`."
        )
    return False


def read(source: Source) -> Encounters:
    return read_releases(source, ALIVE)
