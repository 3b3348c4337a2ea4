"""Hold BLAS to one thread while symidg works.

Its matrices are small: more threads gain nothing, take the cores from an executor's workers, make
a busy machine several times slower, and change the last bits of a result.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

_lock = threading.Lock()
#: The libraries that are held, each with the number of threads that it had.
_held: dict[LibController, int] = {}
_users = 0


@cache
def _libraries() -> list[LibController]:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which has to be found too)

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is the whole process's, so the last of any concurrent users restores it."""
    global _users
    with _lock:
        if not _users:
            _held.update((library, library.get_num_threads()) for library in _libraries())
            for library in _held:
                library.set_num_threads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            while _held and not _users:
                library, threads = _held.popitem()
                library.set_num_threads(threads)
