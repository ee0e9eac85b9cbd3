"""The number of threads that BLAS uses."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import LibController, ThreadpoolController


class _Blas:
    """The thread limit of BLAS. It is global to the process, so its users are listed."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users: dict[object, int] = {}  # each with the identity of its thread
        self.modules_seen = 0
        self.libraries: list[LibController] = []
        self.limits: dict[str, int] = {}

    def _is_stale(self) -> bool:
        # SciPy brings a BLAS of its own, so look again after any import.
        return self.modules_seen != len(sys.modules)

    def _find(self) -> list[LibController]:
        if self._is_stale():
            self.libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            self.modules_seen = len(sys.modules)
        return self.libraries

    def _limit_of(self, library: LibController) -> int:
        return self.limits.get(library.filepath) or library.num_threads

    def limit(self) -> int | None:
        with self.lock:
            return min(filter(None, map(self._limit_of, self._find())), default=None)

    def pin(self, user: object) -> None:
        thread = threading.get_ident()
        with self.lock:
            # Each call into BLAS gives up the GIL, so none is made in vain. With OpenMP the limit
            # belongs to a thread, so each thread must set it once.
            is_pinned = thread in self.users.values() and not self._is_stale()
            self.users[user] = thread
            for library in [] if is_pinned else self._find():
                self.limits[library.filepath] = self._limit_of(library)
                _set_threads(library, 1)

    def release(self, user: object) -> None:
        with self.lock:
            self.users.pop(user, None)
            for library in [] if self.users else self.libraries:
                if limit := self.limits.pop(library.filepath, None):
                    _set_threads(library, limit)

    def after_fork(self) -> None:
        """Forget the threads that a child process does not have."""
        self.lock = threading.Lock()
        thread = threading.get_ident()
        self.users = {user: owner for user, owner in self.users.items() if owner == thread}


def _set_threads(library: LibController, count: int) -> None:
    if library.num_threads != count:
        library.set_num_threads(count)
        # Recent threadpoolctl ignores all threads but the first to set a limit, until it lets go.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


_blas = _Blas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas.after_fork)


def blas_limit() -> int | None:
    """Return the threads that the user allows BLAS, or None if no BLAS is loaded."""
    return _blas.limit()


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Keep BLAS on one thread, so that its rounding does not depend on the thread count."""
    user = object()
    try:
        _blas.pin(user)
        yield
    finally:
        _blas.release(user)
