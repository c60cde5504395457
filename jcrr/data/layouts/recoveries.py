"""A recovery table: the animals of each release, by the occasion before which they were found dead."""

from jcrr.data.encounters import DEAD, Encounters
from jcrr.data.layouts.marray import OPTIONS, recognises
from jcrr.data.reading.releases import read_releases
from jcrr.data.reading.source import Source

__all__ = ["OPTIONS", "read", "recognises"]


def read(source: Source) -> Encounters:
    return read_releases(source, DEAD)
