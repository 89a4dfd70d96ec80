"""A Dask cluster as an executor."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from threading import Lock
from typing import Any, TypeVar

from app.simulations.settings import SimulationSettings
from app.simulations.workers import LocalWorkers, Workers, WorkersUnavailable
from engine import __version__

Outcome = TypeVar("Outcome")

_one_at_a_time = Lock()


def on_worker(version: str, task: Callable[..., Outcome], /, *arguments: Any, **options: Any) -> Outcome:
    if version != __version__:
        raise WorkersUnavailable(
            f"A worker of the Dask cluster has Dosepath {__version__}, but the server has {version}."
        )
    # The chunks in one process share their tables, and a Dask worker may have several threads.
    with _one_at_a_time:
        return task(*arguments, **options)


class Cluster(Workers):
    """Dask itself gives a lost worker's chunks to the others."""

    def __init__(self, address: str, timeout_seconds: float) -> None:
        try:
            import distributed
        except ImportError:
            raise WorkersUnavailable(
                "DOSEPATH_DASK_ADDRESS is set, but Dask is not installed. Install dosepath[dask]."
            ) from None
        self._address, self._timeout, self._staffed_at = address, timeout_seconds, time.monotonic()
        connect: Any = distributed.Client
        try:
            self._client = connect(address, timeout=timeout_seconds, set_as_default=False, name="dosepath")
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise self._unreachable(error) from error
        try:
            self._client.wait_for_workers(1, timeout=timeout_seconds)
        except TimeoutError:
            self.shutdown()
            raise self._unstaffed() from None
        self._executor = self._client.get_executor(pure=False)

    def _unstaffed(self) -> WorkersUnavailable:
        return WorkersUnavailable(f"The Dask cluster at {self._address} has no workers.")

    def _unreachable(self, error: Exception) -> WorkersUnavailable:
        return WorkersUnavailable(
            f"The Dask cluster at {self._address} cannot be reached ({str(error) or 'no answer'}). "
            "Ask the administrator to check the cluster and DOSEPATH_DASK_ADDRESS."
        )

    def submit(self, fn: Callable[..., Outcome], /, *args: Any, **kwargs: Any) -> Future[Outcome]:
        try:
            future: Future[Outcome] = self._executor.submit(on_worker, __version__, fn, *args, **kwargs)
        except Exception as error:
            if self._client.status == "running":
                raise
            raise self._unreachable(error) from error
        return future

    def count(self) -> int:
        try:
            found = len(self._client.nthreads(callback_timeout=self._timeout))
        # A client that has lost its scheduler fails in many ways.
        except Exception as error:
            raise self._unreachable(ConnectionError("the connection was lost")) from error
        if found:
            self._staffed_at = time.monotonic()
        elif time.monotonic() - self._staffed_at > self._timeout:
            raise self._unstaffed()
        return max(found, 1)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """The scheduler drops the chunks of a client that has left."""
        self._client.close(timeout=self._timeout)


def open_workers(settings: SimulationSettings) -> Workers:
    if settings.dask_address:
        return Cluster(settings.dask_address, settings.dask_timeout_seconds)
    return LocalWorkers(settings.simulation_workers, settings.simulation_niceness)
