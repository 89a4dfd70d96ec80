"""The worker that empties the outbox."""

from contextlib import AbstractContextManager
from functools import partial
from threading import Event

from app.notifications.outbox import destinations_due, send_next
from app.notifications.settings import NotificationSettings
from app.tasks import dispatched
from app.work import Installation


def _drain(installation: Installation, destination_id: int, stopping: Event) -> None:
    while not stopping.is_set() and send_next(installation, destination_id):
        pass


def running(installation: Installation) -> AbstractContextManager[None]:
    seconds = installation.options(NotificationSettings).notification_poll_seconds
    return dispatched(
        "outbox", seconds, partial(destinations_due, installation), partial(_drain, installation)
    )
