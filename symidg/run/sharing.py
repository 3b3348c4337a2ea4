"""Share work among an executor's workers, so that the numbers do not depend on who did what."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from itertools import islice
from typing import Any, Generic, TypeVar

from symidg.run.blas import one_blas_thread

T = TypeVar("T")

#: More tasks under way would only hold more results in memory.
_MOST_PENDING = 256


class _Task(Generic[T]):
    """A call in one opaque piece: Dask would take its arguments apart, and rebuild them wrongly."""

    def __init__(self, function: Callable[..., T], arguments: Sequence[Any]) -> None:
        self._function, self._arguments = function, arguments

    def __call__(self) -> T:
        with one_blas_thread():
            return self._function(*self._arguments)


def each_part(executor: Executor | None, task: Callable[..., T], *parts: Iterable) -> Iterator[T]:
    """Like ``map``: the results come in order."""
    if executor is None:
        yield from map(task, *parts)
        return
    pending: deque[Future[T]] = deque()
    try:
        for arguments in zip(*parts, strict=True):
            pending.append(executor.submit(_Task(task, arguments)))
            if len(pending) > _MOST_PENDING:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def merge_in_order(merge: Callable[[Sequence[T]], T], shares: Iterable[T]) -> T:
    """Merge a few at a time: nearly as fast as all at once, in bounded memory."""
    remaining = iter(shares)
    merged = next(remaining)
    while batch := list(islice(remaining, 8)):
        merged = merge([merged, *batch])
        del batch  # its samples must not stay in memory while the next ones are read
    return merged
