"""Counts a file's malformed rows, keeps the first ones, and decides when they are too many."""

import datetime
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from fcn.base import storage
from fcn.base.errors import InputError
from fcn.reading.source.spreadsheet import as_text

MAX_KEPT_ROWS = 10_000
_MAX_KEPT_CHARACTERS = 2_000
_HOPELESS_ROWS = 1_000


@dataclass(frozen=True, kw_only=True, order=True)
class BadRow:
    number: int
    problem: str
    text: str


class BadRows:
    """The bad rows and the warnings of one file.

    Args:
        source: The file's name, which starts every message.
        max_bad_rows: The share of the rows that may be set aside. With None, the first bad row is an error.
    """

    def __init__(self, source: str, max_bad_rows: float | None) -> None:
        self.source = source
        self.format = ""
        self.good_rows = 0
        self.count = 0
        self.absent: dict[str, str] = {}
        """The optional columns that the file lacks, each with the error that it would be if required."""
        self.label_faults: dict[datetime.date, str] = {}
        """With a date column: the days whose rows must not be used, each with the error that says why."""
        self._max_bad_rows = max_bad_rows
        self._kept: list[BadRow] = []
        self._warnings: dict[str, str] = {}

    @property
    def unit(self) -> str:
        """What messages count in: lines for text, rows for a binary format."""
        return "line" if self.format in ("", "csv", "jsonl") else "row"

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.values())

    def warn(self, topic: str, text: str) -> None:
        """Keeps only the first warning on each `topic`."""
        self._warnings.setdefault(topic, f"{self.source}: {text}")

    def error(self, number: int, problem: str) -> InputError:
        """An error, for the caller to raise, that names the file and the line or row `number`."""
        return InputError(f"{self.source}, {self.unit} {number}: {problem}")

    def set_aside(self, number: int, problem: str, text: str) -> None:
        """Counts a row that the caller then drops. Raises if no row may be dropped."""
        if self._max_bad_rows is None:
            raise self.error(number, problem)
        self.count += 1
        if len(self._kept) < MAX_KEPT_ROWS:
            text = text.rstrip("\r\n")[:_MAX_KEPT_CHARACTERS]
            self._kept.append(BadRow(number=int(number), problem=problem, text=text))

    def add(self, later: "BadRows") -> None:
        """Takes in the findings of the file's next section."""
        self.good_rows += later.good_rows
        self.count += later.count
        self.absent = {name: error for name, error in self.absent.items() if name in later.absent}
        self.label_faults = later.label_faults | self.label_faults
        self._kept = [*self._kept, *later._kept][:MAX_KEPT_ROWS]
        self._warnings = later._warnings | self._warnings

    def check_start(self) -> None:
        """Raises early if the file starts with many bad rows and no good one."""
        if not self.good_rows and self.count >= _HOPELESS_ROWS:
            first = min(self._kept)
            raise self.error(first.number, f"{first.problem} The first {self.count:,} rows are all bad.")

    def close(self) -> None:
        """Call at the file's end. Raises if the bad rows exceed their share, and otherwise warns of them."""
        if not self.count or self._max_bad_rows is None:
            return
        first, rows = min(self._kept), self.good_rows + self.count
        count = f"{self.count:,} of {rows:,} rows"
        if self.count / rows > self._max_bad_rows:
            raise self.error(
                first.number,
                f"{first.problem} Bad rows: {count}, more than data.max_bad_rows ({self._max_bad_rows:g}) "
                "lets be set aside.",
            )
        self.warn("bad rows", f"set aside {count}. The first is {self.unit} {first.number}: {first.problem}")

    def write_csv(self, target: Path) -> None:
        rows = sorted(self._kept)
        table = pa.table(
            {
                "file": as_text(pa.array([self.source] * len(rows), pa.string())),
                "line": pa.array([row.number for row in rows], pa.int64()),
                "problem": as_text(pa.array([row.problem for row in rows], pa.string())),
                "text": as_text(pa.array([row.text for row in rows], pa.string())),
            }
        )
        with storage.staged(target) as staging, staging.open("wb") as file:
            pyarrow.csv.write_csv(table, file)
