"""ExampleGen's result: an index of the shards in each split. Windows overlap, so no run copies the rows."""

import datetime
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
from pydantic import Field

from fcn.base import storage
from fcn.base.errors import InputError
from fcn.base.storage import Document, Record
from fcn.components.days.click_levels import ClickLevel
from fcn.components.example_gen.absent_columns import judge_absences
from fcn.components.example_gen.parsing import ShardSummary, parse_new
from fcn.components.example_gen.parts import Part, Split, Window
from fcn.components.example_gen.shards import Shard, read_outcomes
from fcn.components.example_gen.snapshots import IndexedSnapshot, parse_snapshot
from fcn.components.parallel import Workers
from fcn.schema.config import Config
from fcn.schema.fields import Schema
from fcn.schema.results import Check, DayProfile
from fcn.serving.manifest import Rows

INDEX_FILE = "index.json"
_HELD_OUT_OF_TEST_ROWS = 0.2
_SAMPLE_SHARDS = 14


class IndexedShard(ShardSummary):
    name: str
    """The day that the rows belong to; with fixed files, `train`, `valid` or `test`."""
    split: Split
    source: str
    folder: str
    absent: tuple[str, ...] = ()
    """The columns that its file lacks."""

    @property
    def path(self) -> Path:
        return storage.at(self.folder) / self.file

    def read(self) -> Shard:
        return Shard.read(self.path)

    def held_out(self) -> np.ndarray:
        """A mask of the rows that not even a refit trains on, so that the model which ships can be judged."""
        share = _HELD_OUT_OF_TEST_ROWS if self.split == "test" else 0
        return np.random.default_rng(self.rows).random(self.rows) < share


class TokenSummary(Record):
    """One field's tokens, without the one for a missing value. A share is of their occurrences."""

    name: str
    distinct: int
    """In the training rows."""
    with_row: int
    """Those of them that the first fit has a table row for."""
    train_unseen: float
    """The training rows' share without such a row."""
    train_rare: float
    """Their share without a row, or with one that a single occurrence less would have cost."""
    judged_unseen: float
    turnovers: tuple[float, ...]
    """For each training day but the first: its share that the days before it would give no row."""


class ExamplesIndex(Document):
    judged_day: datetime.date | None = Field(alias="date")
    fingerprint: str
    shards: tuple[IndexedShard, ...]
    folders: tuple[str, ...]
    """Every parsed file of the window, also those without rows."""
    warnings: tuple[str, ...]
    history: tuple[IndexedShard, ...] = ()
    """The shards from before the window, which only click rates read."""
    snapshots: tuple[IndexedSnapshot, ...] = ()
    checks: tuple[Check, ...] = ()
    """Of the judged day's counts."""
    click_level: ClickLevel = Field(default_factory=ClickLevel)
    tokens: tuple[TokenSummary, ...] = ()
    """Of each field, once Transform has counted them."""

    def of(self, *splits: Split) -> list[IndexedShard]:
        return [shard for shard in self.shards if shard.split in splits]

    @property
    def first_judged_day(self) -> datetime.date | None:
        """The earliest day among the judged rows. A model that has trained on it cannot be judged."""
        return min((shard.day for shard in self.of("valid", "test") if shard.day), default=self.judged_day)

    @property
    def rows(self) -> Rows:
        return Rows(
            train=rows_in(self.of("train")), valid=rows_in(self.of("valid")), test=rows_in(self.of("test"))
        )


def ingest(config: Config, window: Window) -> ExamplesIndex:
    """Parses the window's new files, and lists the shards of each split."""
    parse_new(config, window.sources)
    new_tables = [snapshot for snapshot in window.snapshots if not snapshot.is_parsed]
    Workers.of(config, "ExampleGen").map(
        parse_snapshot, list({s.folder: s for s in new_tables}.values()), "tables"
    )
    shards = shards_of(window.parts)
    training_files = [str(part.source.path) for part in window.parts if "train" in part.splits]
    if training_files and not any(shard.split == "train" for shard in shards):
        files = ", ".join(training_files[:3])
        raise InputError(f"There are no training rows in {files}. Check that the logs were written whole.")
    # In this order, a day in several files gives the same run of rows as a day in one.
    shards.sort(key=lambda shard: (shard.name, shard.piece))
    warnings = [*window.warnings, *(text for source in window.sources for text in source.parsed().warnings)]
    warnings += [text for snapshot in window.snapshots for text in snapshot.warnings]
    absences: dict[str, list[dict[str, str]]] = {part.name: [] for part in window.parts}
    for part in window.parts:
        if (parsed := part.source.parsed()).shards:
            absences[part.name].append(parsed.absent)
    warnings += judge_absences(absences, dated=bool(window.judged_day), label=config.schema_.label)
    with_rows = {shard.name for shard in shards}
    for name in dict.fromkeys(part.name for part in window.parts if part.name not in with_rows):
        warnings.append(f"The logs for {name} hold no rows.")
    return ExamplesIndex(
        judged_day=window.judged_day,
        fingerprint=window.fingerprint,
        shards=tuple(shards),
        folders=tuple(str(folder) for folder in window.folders),
        history=tuple(shards_of(window.history)),
        snapshots=tuple(snapshot.indexed() for snapshot in window.snapshots),
        warnings=tuple(warnings),
        checks=window.checks,
        click_level=window.click_level,
    )


def shards_of(parts: Iterable[Part]) -> list[IndexedShard]:
    files = [(part, part.source.parsed()) for part in parts]
    return [
        IndexedShard(
            **shard.model_dump() | {"day": part.day},
            name=part.name,
            split=part.splits[shard.piece],
            source=str(part.source.path),
            folder=str(part.source.folder),
            absent=tuple(parsed.absent),
        )
        for part, parsed in files
        for shard in parsed.shards
        if shard.day in (None, part.day)
    ]


def rows_in(shards: Iterable[IndexedShard]) -> int:
    return sum(shard.rows for shard in shards)


def labels_of(shards: Sequence[IndexedShard]) -> np.ndarray:
    return np.concatenate([read_outcomes(shard.path)[0] for shard in shards])


def weights_of(shards: Sequence[IndexedShard], schema: Schema) -> np.ndarray | None:
    """The rows' weights, or None if the schema gives them none."""
    return np.concatenate([read_outcomes(shard.path)[1] for shard in shards]) if schema.is_weighted else None


def profile_of(name: str, shards: Sequence[IndexedShard], schema: Schema) -> DayProfile:
    # Logs that are summed up by their fields have the same fields every day, and differ in their counts.
    is_summed = schema.is_weighted or schema.label_is_count
    content = sum(shard.labelled_content if is_summed else shard.content for shard in shards)
    return DayProfile(
        name=name,
        judged=any(shard.split != "train" for shard in shards),
        rows=rows_in(shards),
        clicks=sum(shard.clicks for shard in shards),
        content=f"{content % 2**64:016x}",
        filled=filled_rows(shards, schema),
    )


def filled_rows(shards: Sequence[IndexedShard], schema: Schema) -> dict[str, int]:
    return {name: sum(shard.filled[number] for shard in shards) for number, name in enumerate(schema.fields)}


def by_day(shards: Sequence[IndexedShard]) -> dict[datetime.date, list[IndexedShard]]:
    """Oldest first. Empty with fixed files."""
    days = sorted({shard.day for shard in shards if shard.day})
    return {day: [shard for shard in shards if shard.day == day] for day in days}


def grouped(shards: Sequence[IndexedShard], rows: int) -> list[list[IndexedShard]]:
    """Groups consecutive shards, with at most `rows` rows in a group unless one shard alone has more."""
    groups: list[list[IndexedShard]] = []
    for shard in shards:
        if not groups or rows_in(groups[-1]) + shard.rows > rows:
            groups.append([])
        groups[-1].append(shard)
    return groups


def first_rows(shards: Sequence[IndexedShard], rows: int) -> Shard:
    needed = next(iter(grouped(shards, rows + max(shard.rows for shard in shards))))
    return Shard.join([shard.read()[:rows] for shard in needed])[:rows]


def spread_over(shards: Sequence[IndexedShard]) -> list[IndexedShard]:
    """A few of the shards, spread evenly over the list."""
    return [shards[index] for index in np.unique(np.linspace(0, len(shards) - 1, _SAMPLE_SHARDS, dtype=int))]


def draw_sample(shards: Sequence[IndexedShard], rows: int = 10_000) -> Shard:
    """Random rows from a few of the shards."""
    return _draw_sample(tuple(spread_over(shards)), rows)


@lru_cache(2)  # several checks ask for the same sample, and a shard's folder is named after its content
def _draw_sample(chosen: Sequence[IndexedShard], rows: int) -> Shard:
    share = min(1.0, rows / rows_in(chosen))
    random = np.random.default_rng(0)
    draws = [random.choice(shard.rows, int(np.ceil(share * shard.rows)), replace=False) for shard in chosen]
    return Shard.join([shard.read()[draw].compacted() for shard, draw in zip(chosen, draws, strict=True)])
