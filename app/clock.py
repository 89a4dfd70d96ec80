"""The present, and how dates and times are written."""

from datetime import UTC, date, datetime


def now() -> datetime:
    return datetime.now(UTC)


def today() -> date:
    return now().date()


def written_date(day: date | str) -> str:
    """With the month in letters, which no country misreads."""
    return f"{date.fromisoformat(day) if isinstance(day, str) else day:%d %b %Y}"


def written_time(moment: datetime) -> str:
    return f"{moment:%d %b %Y, %H:%M} UTC"
