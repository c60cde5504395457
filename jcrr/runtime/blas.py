"""Small matrices are fastest on one thread. BLAS's idle threads spin, and take the cores from XLA."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

SMALL = 500  # coefficients
_controller = cache(ThreadpoolController)
_lock, _limit, _holders = threading.Lock(), ExitStack(), set[object]()


@contextmanager
def sized_for(coefficients: int) -> Iterator[None]:
    """The limit is the whole process's, so the first holder sets it and the last one lifts it."""
    if coefficients > SMALL:
        yield
        return
    holder = object()
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders.add(holder)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(holder)
            if not _holders:
                _limit.close()
