"""Where a figure, its interval and its allowed range lie on a small horizontal scale."""

import dataclasses
import math
from collections.abc import Iterable

_MARGIN = 0.2


@dataclasses.dataclass(frozen=True)
class Scale:
    low: float
    high: float

    @classmethod
    def around(cls, values: Iterable[float | None]) -> "Scale":
        known = [value for value in values if value is not None and math.isfinite(value)] or [0]
        margin = _MARGIN * (max(known) - min(known)) or 1
        return cls(min(known) - margin, max(known) + margin)

    def span(self, start: float | None, end: float | None) -> str:
        """CSS that stretches an element between two values. None is the scale's own end."""
        left = 0 if start is None else self._share(start)
        right = 0 if end is None else 1 - self._share(end)
        return f"left:{left:.1%};right:{right:.1%}"

    def _share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)
