"""Gathers clicks by key, and merges earlier days into each day's tables of click rates and recent clicks.

A shard is counted once, and its counts are kept beside it. A corrected file has new shards and counts.
"""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from fcn.base import storage
from fcn.components.example_gen.examples import ExamplesIndex, IndexedShard, by_day
from fcn.components.example_gen.shards import write_arrow
from fcn.components.parallel import Workers
from fcn.components.transform.click_rates import rate_codes
from fcn.components.transform.lookups import Lookup, table_keys
from fcn.components.transform.past_clicks import PastClicks, write_table
from fcn.components.transform.recent_clicks import LastClicks
from fcn.components.transform.side_tables import SideTables
from fcn.schema.data import DataConfig
from fcn.schema.fields import PastField, RecentClicksField, Schema
from fcn.schema.layout import PADDING_ID
from fcn.schema.section import digest


class _Tally(NamedTuple):
    keys: np.ndarray
    """Distinct and rising."""
    sums: np.ndarray
    """float [2, keys]: the weight of the non-clicks, and of the clicks."""

    @classmethod
    def of(cls, keys: np.ndarray, sums: np.ndarray) -> Self:
        distinct, places = np.unique(keys, return_inverse=True)
        return cls(distinct, np.stack([np.bincount(places, part, len(distinct)) for part in sums]))

    @classmethod
    def merge(cls, parts: Iterable[Self], max_keys: int) -> Self:
        """The sum of the parts, cut to the keys with the most impressions whenever it grows too large."""
        waiting = [cls(np.empty(0, np.int64), np.empty((2, 0)))]
        for part in parts:
            waiting.append(part)
            if sum(len(part.keys) for part in waiting) > 4 * max_keys:
                waiting = [cls._add_up(waiting, 2 * max_keys)]
        return cls._add_up(waiting, max_keys)

    @classmethod
    def _add_up(cls, parts: list[Self], max_keys: int) -> Self:
        keys, sums = cls.of(np.concatenate([p.keys for p in parts]), np.hstack([p.sums for p in parts]))
        if len(keys) <= max_keys:
            return cls(keys, sums)
        kept = np.sort(np.argsort(-sums.sum(axis=0), kind="stable")[:max_keys])
        return cls(keys[kept], sums[:, kept])


@dataclass(frozen=True, kw_only=True)
class ClickCounter:
    schema: Schema
    data: DataConfig
    tables: SideTables
    target: Path

    def prepare(
        self, index: ExamplesIndex, served_days: Sequence[datetime.date], workers: Workers
    ) -> dict[IndexedShard, Path]:
        """Writes the tables of `served_days`, and looks up the window's rows unless an earlier run has.

        Returns each shard's file. It has each slot's embedding rows, counted from the first such field's.
        """
        counted = by_day([*index.history, *index.shards])
        files: dict[IndexedShard, Path] = {}
        for day, shards in by_day(index.shards).items():
            sources = [
                (
                    name,
                    known,
                    sorted(
                        (shard.path.parent.name, self._file(shard, name).name) for shard in counted[known]
                    ),
                )
                for name in self.schema.past_clicks
                for known in self._known_days(name, day, counted)
            ]
            rules = self.schema.past_clicks, self.data.upstream_sampling_rate, self.tables.digest(day)
            files |= {shard: shard.path.with_suffix(f".past-{digest(rules, sources)}") for shard in shards}
        new = [(shard, file) for shard, file in files.items() if not file.exists()]
        self.write_tables(index, sorted({*by_day([shard for shard, _ in new]), *served_days}), workers)
        workers.map(self._look_up, new, "past clicks")
        return files

    def write_tables(self, index: ExamplesIndex, days: Sequence[datetime.date], workers: Workers) -> None:
        """Writes what the rows of each of `days` may know: the counts of the days whose labels have come."""
        names = list(self.schema.past_clicks)
        shards = [*index.history, *index.shards]
        new = [shard for shard in shards if not all(self._file(shard, name).exists() for name in names)]
        workers.map(self._count, new, "counting clicks")
        workers.map(self._write_field, [(name, shards, days) for name in names], "click rates")

    def _known_days(
        self, name: str, day: datetime.date, counted: Iterable[datetime.date]
    ) -> list[datetime.date]:
        newest = self.data.judged_day(day - datetime.timedelta(1))
        return [known for known in counted if 0 <= (newest - known).days < self.schema.past_clicks[name].days]

    def _look_up(self, task: tuple[IndexedShard, Path]) -> None:
        shard, file = task
        assert shard.day
        features = self.tables.join(shard.read().features, shard.day)
        rows = np.hstack(PastClicks(self.target, self.schema, [shard.day], first_row=0).table_ids(features))
        write_arrow(pa.table({str(slot): column for slot, column in enumerate(rows.T)}), file)

    def _count(self, indexed: IndexedShard) -> None:
        shard = indexed.read()
        features = self.tables.join(shard.features, indexed.day)
        for name, field in self.schema.past_clicks.items():
            keys = table_keys(features, self.schema.key_columns(name)).numpy()
            found: _Tally | LastClicks
            if isinstance(field, RecentClicksField):
                found = LastClicks.of(shard, features, keys, field, self.schema)
            else:
                # A weighted item fills several slots in a row, and is still one impression.
                rows, slots = np.nonzero((keys != PADDING_ID) & (np.diff(keys, prepend=PADDING_ID) != 0))
                found = _Tally.of(
                    keys[rows, slots], (shard.weights * [1 - shard.labels, shard.labels])[:, rows]
                )
            with storage.staged(self._file(indexed, name)) as path, path.open("wb") as file:
                np.savez(file, *found)

    def _write_field(self, task: tuple[str, Sequence[IndexedShard], Sequence[datetime.date]]) -> None:
        name, shards, days = task
        field, daily = self.schema.past_clicks[name], {}
        for day, own in by_day(shards).items():
            parts = (self._read(shard, name) for shard in own)
            if isinstance(field, RecentClicksField):
                daily[day] = list(LastClicks.merge((LastClicks(*part).on(day) for part in parts), field))
            else:
                daily[day] = list(_Tally.merge(map(_Tally._make, parts), field.max_keys))
        for day in days:
            known = [daily[counted] for counted in self._known_days(name, day, daily)]
            write_table(self.target, self.schema, name, day, self._table(field, known))

    def _table(self, field: PastField, days: Sequence[list[np.ndarray]]) -> Lookup:
        if isinstance(field, RecentClicksField):
            return LastClicks.merge(map(LastClicks._make, days), field).table(field)
        keys, (others, clicks) = _Tally.merge(map(_Tally._make, days), field.max_keys)
        codes = rate_codes(clicks, clicks + others / self.data.upstream_sampling_rate)
        return Lookup(keys[codes > 0], codes[codes > 0])

    def _read(self, shard: IndexedShard, name: str) -> list[np.ndarray]:
        with self._file(shard, name).open("rb") as file, np.load(file) as arrays:
            return list(arrays.values())

    def _file(self, shard: IndexedShard, name: str) -> Path:
        field = self.schema.past_clicks[name]
        joined = self.tables.digest(shard.day) if self.schema.joined.keys() & field.columns else None
        rules = field.model_dump(exclude={"days"}) if isinstance(field, RecentClicksField) else field.by
        return shard.path.with_suffix(f".clicks-{digest(rules, joined)}.npz")
