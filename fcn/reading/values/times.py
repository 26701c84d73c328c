"""Times, as whole numbers since 1970."""

import contextlib
import datetime
import decimal
import functools
import re
import zoneinfo
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcn.reading.values.numbers import without_empties
from fcn.reading.values.tokens import to_text
from fcn.schema.fields import EPOCH_UNITS_PER_SECOND, MISSING_TIME, TimestampField
from fcn.schema.plain_values import MISSING_WORDS, with_iso_date

BAD_TIME = np.iinfo(np.int64).min
DAY_OR_MONTH_FIRST = re.compile(r"\s*[0-9]{1,2}([/.-])[0-9]{1,2}\1[0-9]{2,4}\b")

_EARLIEST, _LATEST = -2_208_988_800, 7_258_118_400  # the years 1900 and 2200
_RECENT = (10**9, 4 * 10**9)  # 2001 to 2096
_NAMED_ZONE = re.compile(r"(.*[0-9Z])(?: ?([A-Za-z]{3,5}|[A-Za-z]+/[\w/+-]+)|\[([\w/+-]+)\])")
_ZONE_HOURS = {"UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_NO_TIME = re.compile(r"0000-00-00|-?infinity$")  # MySQL's and Postgres's
_ISO_TYPES = (pa.timestamp("us"), pa.timestamp("us", "UTC"))
_TRIAL_ROWS = 100
_ARROW_UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_QUARTER_HOUR = 900


def rows_by_day(times: np.ndarray, field: TimestampField) -> Iterator[tuple[datetime.date, np.ndarray]]:
    """Each day in the field's zone, with a mask of its rows. A missing or bad time has no day."""
    instants = pa.array(
        times // field.units_per_second,
        pa.timestamp("s", field.timezone),
        np.isin(times, (MISSING_TIME, BAD_TIME)),
    )
    days = pc.local_timestamp(instants).to_numpy(zero_copy_only=False).astype("datetime64[D]")
    for day in np.unique(days[~np.isnat(days)]):
        yield day.item(), days == day


def to_times(column: pa.Array, field: TimestampField) -> np.ndarray:
    """The column as int64 in the field's unit: MISSING_TIME where empty, BAD_TIME where not as declared."""
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("s"))
    if pa.types.is_timestamp(column.type):
        times = _from_timestamps(column, field)
    elif field.format in EPOCH_UNITS_PER_SECOND:
        times = _from_epochs(to_text(column))
        # Seconds that are declared as milliseconds would all fall in January 1970.
        for factor in (10**3, 10**6, 10**9):
            if factor <= field.units_per_second:
                coarser = times // (field.units_per_second // factor)
                times = np.where((coarser >= _RECENT[0]) & (coarser < _RECENT[1]), BAD_TIME, times)
    else:
        times = _from_text(to_text(column), field)
    seconds = times // field.units_per_second
    return np.where((seconds < _EARLIEST) | (seconds >= _LATEST), BAD_TIME, times)


def _from_timestamps(column: pa.Array, field: TimestampField) -> np.ndarray:
    ticks, per_second = column.cast(pa.int64()).fill_null(0).to_numpy(), _ARROW_UNITS[column.type.unit]
    seconds, fraction = np.divmod(ticks, per_second)
    usable = (seconds >= _EARLIEST) & (seconds < _LATEST)
    seconds = np.where(usable, seconds, 0)
    if column.type.tz is None and field.timezone != "UTC":
        # Not Arrow's assume_timezone, which needs a system database that slim images lack.
        zone, start = zoneinfo.ZoneInfo(field.timezone), datetime.datetime(1970, 1, 1)
        quarters, places = np.unique(seconds // _QUARTER_HOUR, return_inverse=True)
        clocks = [start + datetime.timedelta(seconds=int(quarter) * _QUARTER_HOUR) for quarter in quarters]
        offsets = np.array([zone.utcoffset(clock) for clock in clocks], "timedelta64[s]").astype(np.int64)
        seconds = seconds - offsets[places]
    times = seconds * field.units_per_second + fraction * field.units_per_second // per_second
    absent = column.is_null().to_numpy(zero_copy_only=False)
    return np.where(absent, MISSING_TIME, np.where(usable, times, BAD_TIME))


def _from_epochs(text: pa.StringArray) -> np.ndarray:
    try:
        return without_empties(text).cast(pa.int64()).fill_null(MISSING_TIME).to_numpy()
    except pa.ArrowInvalid:
        encoded = text.dictionary_encode()
        return np.array(list(map(_read_epoch, encoded.dictionary.to_pylist())), np.int64)[encoded.indices]


def _read_epoch(text: str) -> int:
    text = text.strip().lower()
    if text in MISSING_WORDS:
        return MISSING_TIME
    if not re.fullmatch(r"[+-]?[0-9]{1,19}([.,][0-9]*)?(e\+?[0-9]{1,2})?", text):
        return BAD_TIME
    number = decimal.Decimal(text.replace(",", "."))
    # A spreadsheet's 1.65081E+12 is hours from the truth. Java's 1.65081E12, without the plus, is exact.
    rounded_off = "e+" in text and len(number.as_tuple().digits) < 8
    return BAD_TIME if rounded_off or abs(number) >= 2**63 else int(number)


def _from_text(text: pa.StringArray, field: TimestampField) -> np.ndarray:
    if field.format == "iso8601":
        for rewrite in (_unchanged, _with_plain_zone):
            plain = without_empties(rewrite(text))
            for kind in _ISO_TYPES:
                with contextlib.suppress(pa.ArrowInvalid):
                    plain[:_TRIAL_ROWS].cast(kind)  # Arrow goes on after a failure, and slowly
                    return _from_timestamps(plain.cast(kind), field)
    encoded = text.dictionary_encode()
    times = [_read_time(value, field.format, field.timezone) for value in encoded.dictionary.to_pylist()]
    return np.array(times, np.int64)[encoded.indices]


def _unchanged(text: pa.StringArray) -> pa.StringArray:
    return text


def _with_plain_zone(text: pa.StringArray) -> pa.StringArray:
    """Lets Arrow read BigQuery's ` UTC`, Snowflake's ` -0800`, nanoseconds and `\\N`."""
    text = pc.replace_substring_regex(text, r" (?:UTC|Z)$", "Z")
    return pc.replace_substring_regex(text, r"(\.[0-9]{6})[0-9]+| ([+-][0-9:]+)$|^\\\\?N$", r"\1\2")


@functools.lru_cache(maxsize=1 << 17)  # more than a day has seconds
def _read_short_time(text: str, pattern: str, timezone: str) -> int:
    try:
        if pattern == "iso8601":
            time = _read_iso(text, timezone)
        else:  # not Arrow's strptime, which turns 30 February into March
            time = datetime.datetime.strptime(re.sub(r"^([0-9]+)\.0$", r"\1", text), pattern)
        return int((time if time.tzinfo else time.replace(tzinfo=zoneinfo.ZoneInfo(timezone))).timestamp())
    except (ValueError, OverflowError, KeyError, OSError, re.error):
        return BAD_TIME


def _read_time(text: str, pattern: str, timezone: str) -> int:
    text = text.strip()
    if text.lower() in MISSING_WORDS or _NO_TIME.match(text):
        return MISSING_TIME
    return _read_short_time(text, pattern, timezone) if len(text) < 100 else BAD_TIME


def _read_iso(text: str, timezone: str) -> datetime.datetime:
    """Also reads near-ISO times that have one meaning only, such as `2022/4/25 9:30 Europe/Paris`."""
    zone = ""
    if named := _NAMED_ZONE.fullmatch(text):
        text, zone = named[1], named[2] or named[3]
    text = re.sub(r"(?<=[0-9]) ?(?:UTC|GMT)?(?=[+-][0-9:]+$)| (?=Z$)", "", text.upper())
    time = datetime.datetime.fromisoformat(with_iso_date(text))
    if time.tzinfo or not zone:
        return time
    if "/" in zone:
        return time.replace(tzinfo=zoneinfo.ZoneInfo(zone))
    for fold in (0, 1):  # the declared zone settles what an abbreviation such as CST or IST means
        local = time.replace(tzinfo=zoneinfo.ZoneInfo(timezone), fold=fold)
        if local.tzname() == zone.upper():
            return local
    return time.replace(tzinfo=datetime.timezone(datetime.timedelta(hours=_ZONE_HOURS[zone.upper()])))
