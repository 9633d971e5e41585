"""Dates and clock times, as programs print them and spreadsheets save them."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

NUMBERS, CLOCK_TIMES, DATES, ZONED_DATES = "numbers", "clock times", "dates", "dates with a time zone"
DAY = 86_400.0  # seconds
UNITS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}

_CLOCK = re.compile(
    r"(?:^|(?<=\d)T|,?\s+)(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AP]M)?\s*(?:(Z|UTC)|([-+])(\d\d):?(\d\d)?)?$", re.I
)
_DATE_FORMATS = [
    *(f"%Y{mark}%m{mark}%d" for mark in "-/."),
    *(f"%d.%m.{year}" for year in ("%Y", "%y")),
    *(mark.join([*order, "%Y"]) for mark in "/-" for order in (("%d", "%m"), ("%m", "%d"))),
    *("%d/%m/%y", "%m/%d/%y", "%d-%b-%y", "%b %d, %Y"),
    *(mark.join([*order, "%Y"]) for mark in "/- " for order in (("%d", "%b"), ("%b", "%d"))),
]


class Axis(NamedTuple):
    """Times are in seconds: since 1970, or since the first midnight."""

    values: np.ndarray
    kind: str = NUMBERS


def parse(cells: Sequence[str], date_format: str | None = None) -> Axis:
    """Raises `ValueError` with the reason."""
    dates, seconds, zoned = [], np.zeros(len(cells)), set()
    for row, cell in enumerate(cells):
        cell = "0:" * (date_format or "").startswith("%M") + re.sub(r"^(?=\d:)", "0", cell.strip())
        clock = _CLOCK.search(cell)
        dates.append(cell[: clock.start()] if clock else cell)
        if clock:
            hours = int(clock[1]) % 12 + 12 * (clock[4].upper() == "PM") if clock[4] else int(clock[1])
            offset = int(f"{clock[6]}1") * (3600 * int(clock[7]) + 60 * int(clock[8] or 0)) if clock[6] else 0
            seconds[row] = 3600 * hours + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", ".")) - offset
            zoned.add(bool(clock[5] or clock[6]))
    if len(zoned) > 1:
        raise ValueError("only some of its times have a time zone")
    if not any(dates):
        is_stopwatch = (date_format or "").startswith("%M") or seconds.max(initial=0) > DAY
        return Axis(seconds if is_stopwatch else _past_midnights(seconds, cells), CLOCK_TIMES)
    days = _days(list(dict.fromkeys(dates)), date_format)
    return Axis(seconds + [days[date] for date in dates], ZONED_DATES if True in zoned else DATES)


def _past_midnights(seconds: np.ndarray, cells: Sequence[str]) -> np.ndarray:
    """A clock that falls by half a day or more has passed midnight. After a smaller fall, the day is not known."""
    steps = np.diff(seconds, prepend=seconds[:1])
    stands_still = len(seconds) > 1 and not steps.any()  # as do daily readings
    for row in [1] if stands_still else np.flatnonzero((steps < 0) & (steps > -DAY / 2)).tolist():
        raise ValueError(
            f"{cells[row]} follows {cells[row - 1]}, which may be on the same day or the next; add the dates, or "
            "put the rows of one day in order"
        )
    return seconds + DAY * np.cumsum(steps < 0)


def text(value: float, kind: str) -> str:
    if kind in (DATES, ZONED_DATES):
        return str(datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=value)) + " UTC" * (kind == ZONED_DATES)
    return repr(value) if kind == NUMBERS else str(datetime.timedelta(seconds=value))


def _days(dates: list[str], given: str | None) -> dict[str, float]:
    """The first second of each. All have one format, so a day above 12 settles the order of day and month for all."""
    readings: dict[str, dict[str, float]] = {}
    for date_format in [re.sub(r"[ T]*%[HI].*", "", given)] if given else _DATE_FORMATS:
        found = readings[date_format] = {}
        with contextlib.suppress(ValueError, re.error):
            for date in dates:
                found[date] = datetime.datetime.strptime(date, date_format).replace(tzinfo=datetime.UTC).timestamp()
    whole = {date_format: found for date_format, found in readings.items() if len(found) == len(dates)}
    if not whole:
        odd = dates[max(map(len, readings.values()))]
        raise ValueError(f"{odd!r} is no number, clock time or date" + (f" of the form {given}" if given else ""))
    (one, first), *others = whole.items()
    for other, second in others:
        for date in (date for date in dates if first[date] != second[date]):
            raise ValueError(f'{date} could have the day or the month first; add date_format = "{one}" or "{other}"')
    return first
