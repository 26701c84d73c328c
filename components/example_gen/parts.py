"""A window, and the parts that it is made of."""

import dataclasses
import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from fcn.components.days.click_levels import ClickLevel
from fcn.components.example_gen.parsing import Source
from fcn.components.example_gen.snapshots import Snapshot
from fcn.schema.results import Check
from fcn.schema.section import digest

Split = Literal["train", "valid", "test"]


@dataclass(frozen=True, kw_only=True)
class Part:
    """A file's rows for one day, or for one of the fixed splits."""

    name: str
    day: datetime.date | None
    source: Source
    splits: tuple[Split, ...]
    """The split of each of the source's shares."""

    @property
    def content(self) -> object:
        """A value that changes when, and only when, the part's rows do."""
        if not self.source.date_column:
            # Only what decides the rows: a rolled-back model must not look new for another setting.
            options = self.source.spec.options.model_dump(exclude={"max_bad_rows"}, exclude_defaults=True)
            return self.source.content, options | self.source.partitions
        # Appending a day to the file changes nothing for the days before it.
        own = [shard for shard in self.source.parsed().shards if shard.day == self.day]
        return sum(shard.labelled_content for shard in own) % 2**64

    @property
    def label_fault(self) -> str | None:
        """Where a file may hold many days, a bad label spoils only its own. The source must be parsed."""
        return (
            self.source.parsed().label_faults.get(self.day) if self.source.date_column and self.day else None
        )


@dataclass(frozen=True, kw_only=True)
class Window:
    judged_day: datetime.date | None
    """None with fixed files."""
    parts: tuple[Part, ...]
    warnings: tuple[str, ...] = ()
    history: tuple[Part, ...] = ()
    """The days before the window that click rates count."""
    snapshots: tuple[Snapshot, ...] = ()
    left_out: tuple[Part, ...] = ()
    """The days that were found bad, and would otherwise be in it."""
    checks: tuple[Check, ...] = ()
    """Of the judged day's counts. `reviewed_window` gives these, and the `click_level`."""
    click_level: ClickLevel = dataclasses.field(default_factory=ClickLevel)

    @property
    def by_day(self) -> dict[datetime.date, list[Part]]:
        """All its parts, those that are left out too; oldest day first."""
        days: dict[datetime.date, list[Part]] = {}
        for part in (*self.history, *self.parts, *self.left_out):
            if part.day:
                days.setdefault(part.day, []).append(part)
        return dict(sorted(days.items()))

    @property
    def sources(self) -> list[Source]:
        return list({part.source.folder: part.source for part in (*self.history, *self.parts)}.values())

    @property
    def folders(self) -> list[Path]:
        """Where its files and tables are kept once parsed."""
        return [*(source.folder for source in self.sources), *(table.folder for table in self.snapshots)]

    @property
    def fingerprint(self) -> str:
        logs = [(part.name, part.content, part.splits) for part in (*self.history, *self.parts)]
        return digest([*logs, *((table.table, table.day, table.folder.name) for table in self.snapshots)])
