"""Weather files, and most FMUs, count time from New Year."""

from datetime import UTC, datetime

YEAR_S = 365 * 86400


def second_of_year(time: float) -> float:
    return (time - datetime(datetime.fromtimestamp(time, UTC).year, 1, 1, tzinfo=UTC).timestamp()) % YEAR_S
