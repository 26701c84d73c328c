"""Reads one number or time as the logs spell it, for the client.

fcn/reading/values/ does the same for whole columns with Arrow, which the client must not need.
tests/serving/test_client.py holds the two equal.
"""

import contextlib
import datetime
import math
import re
import time
import zoneinfo
from collections.abc import Collection

from fcn.schema.fields import EPOCH_UNITS_PER_SECOND
from fcn.schema.plain_values import (
    MISSING_WORDS,
    WITH_COMMA,
    WITH_POINT,
    read_with_comma,
    read_with_point,
    with_iso_date,
)
from fcn.serving.contract import Input

_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")  # a thousand and more, or a fraction
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def is_missing_word(text: str, markers: Collection[str] = ()) -> bool:
    word = text.strip().lower()
    return word in MISSING_WORDS or any(word == marker.strip().lower() for marker in markers)


def read_number(text: str, markers: Collection[str] = ()) -> float:
    """NaN for a missing value. Raises `ValueError` if `text` is no number, or can be read two ways."""
    word = text.strip().lower().replace("−", "-")
    with contextlib.suppress(ValueError):
        return float(word)
    if is_missing_word(word, markers):
        return math.nan
    if word in ("true", "false"):
        return float(word == "true")
    if not _AMBIGUOUS.fullmatch(word):
        if WITH_POINT.fullmatch(word):
            return read_with_point(word)
        if WITH_COMMA.fullmatch(word):
            return read_with_comma(word)
    raise ValueError(text)


def read_time(text: str, item: Input) -> int | None:
    """The time in the input's unit, or None if `text` is neither in a format of the logs nor in ISO 8601."""
    text = re.sub(r"^([0-9]+)\.0$", r"\1", text.strip())
    for pattern in item.time_formats if text.isdecimal() else (*item.time_formats, "iso8601"):
        with contextlib.suppress(ValueError, OverflowError, re.error):
            if pattern == "iso8601":
                moment = datetime.datetime.fromisoformat(
                    with_iso_date(re.sub(r" ?(UTC|GMT|Z)$", "Z", text.upper()))
                )
            else:
                moment = datetime.datetime.strptime(text, pattern)
            if not _is_rather_epoch(text, moment):
                return to_epoch(moment, item)
    return None


def to_epoch(moment: datetime.datetime, item: Input) -> int:
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zoneinfo.ZoneInfo(item.timezone))
    microseconds = (moment - _EPOCH) // datetime.timedelta(microseconds=1)
    return microseconds * EPOCH_UNITS_PER_SECOND[item.type] // 10**6


def _is_rather_epoch(text: str, moment: datetime.datetime) -> bool:
    """Digits such as 1701011200 can be a date, or epoch seconds. The reading that is nearer to now wins."""
    if not text.isdecimal() or len(text) != 10:
        return False
    now = time.time()
    return abs(int(text) - now) < abs(moment.replace(tzinfo=datetime.UTC).timestamp() - now)
