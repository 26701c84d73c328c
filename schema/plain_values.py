"""How logs spell a number, a date or a missing value. The reader and the client both follow these rules."""

import re

MISSING_WORDS = ("", "\\n", "\\\\n", "nan", "-nan", "null", "na", "n/a", "#n/a", "<na>", "none", "nat")

_GAPS = " \u00a0\u202f'’"
WITH_POINT = re.compile(rf"[+-]?[0-9]{{1,3}}(?:[,{_GAPS}][0-9]{{3}})+(?:\.[0-9]*)?")
"""Such as `1,234.5`."""
WITH_COMMA = re.compile(
    rf"[+-]?(?:[0-9]+|[0-9]{{1,3}}(?:[.{_GAPS}][0-9]{{3}})+)(?:,[0-9]+)?(?:e[+-]?[0-9]+)?"
)
"""Such as `1.234,5`."""

_YEAR_FIRST = re.compile(r"([0-9]{4})[/.-]([0-9]{1,2})[/.-]([0-9]{1,2})(?:[ T]([0-9]{1,2})(?=:))?")


def read_with_point(text: str) -> float:
    return float(re.sub(f"[,{_GAPS}]", "", text))


def read_with_comma(text: str) -> float:
    return float(re.sub(f"[.{_GAPS}]", "", text).replace(",", "."))


def with_iso_date(text: str) -> str:
    """Turns `2022/4/25 9:30` into `2022-04-25T09:30`."""
    if not (start := _YEAR_FIRST.match(text)):
        return text
    year, month, day, hour = start.groups()
    return f"{year}-{month:0>2}-{day:0>2}{f'T{hour:0>2}' if hour else ''}{text[start.end() :]}"
