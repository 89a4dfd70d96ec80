"""Work that outlives the request that asked for it."""

import logging
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import copy_context
from threading import Event, Lock, Thread

log = logging.getLogger(__name__)


class Tasks:
    """Runs tasks in threads. Asking again for one that is under way joins it."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(max_workers=8, thread_name_prefix="task")
        self._running: dict[Hashable, Future[None]] = {}
        self._lock = Lock()

    def submit(self, key: Hashable, task: Callable[[], None]) -> Future[None]:
        def run() -> None:
            try:
                task()
            except Exception:
                log.exception("A background task failed")
            finally:
                with self._lock:
                    del self._running[key]

        with self._lock:
            if key not in self._running:
                # The context carries the id of the request, for the log.
                self._running[key] = self._threads.submit(copy_context().run, run)
            return self._running[key]

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)


@contextmanager
def in_background(name: str, loop: Callable[[Event], None]) -> Iterator[None]:
    """Run `loop` in a thread. On leaving, set the event that it was given and wait for it to return."""
    stopping = Event()
    thread = Thread(target=loop, args=(stopping,), name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def repeated(name: str, seconds: float, step: Callable[[Event], None]) -> AbstractContextManager[None]:
    """In the background, run `step` at once and then after each pause, whether or not it failed."""

    def loop(stopping: Event) -> None:
        while not stopping.is_set():
            try:
                step(stopping)
            except Exception:
                log.exception("The sweep of %s failed", name)
            stopping.wait(seconds)

    return in_background(name, loop)
