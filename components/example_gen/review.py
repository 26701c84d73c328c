"""Judges the days of a window that are new, and so settles which days the window holds."""

import dataclasses
import datetime
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fcn.base.errors import InputError
from fcn.components.days.click_levels import click_level
from fcn.components.days.rules import judge_day
from fcn.components.days.verdicts import DayCounts, Verdicts
from fcn.components.example_gen.bad_days import day_keys, remembering_unreadable, unreadable
from fcn.components.example_gen.examples import IndexedShard, profile_of, rows_in, shards_of
from fcn.components.example_gen.parsing import parse_new
from fcn.components.example_gen.parts import Part, Window
from fcn.components.example_gen.row_hashes import hash_rows, mix
from fcn.components.example_gen.window import find_window
from fcn.components.parallel import Workers
from fcn.schema.config import Config
from fcn.schema.fields import Schema

_SAMPLE_ROWS = 200_000


def reviewed_window(config: Config, run_day: datetime.date | None) -> Window:
    """`find_window`, once every day in it has a verdict. It parses the window's files."""
    window = find_window(config, run_day)
    if window.judged_day is None:
        return window
    verdicts = Verdicts.of(config)
    while _judge_new_days(config, window, verdicts):  # a day that is left out brings an earlier one in
        verdicts.save(first_needed=min(window.by_day))
        window = find_window(config, run_day)
    assert window.judged_day
    judged = verdicts.days[window.judged_day]
    trained = sorted({part.day for part in window.parts if part.day and "train" in part.splits})
    earlier = verdicts.before(judged.date, judged.keys.labels)
    level = click_level(judged, [verdicts.days[day] for day in trained], earlier)
    return dataclasses.replace(window, checks=judged.checks, click_level=level)


def _judge_new_days(config: Config, window: Window, verdicts: Verdicts) -> bool:
    """Returns whether there were any."""
    with remembering_unreadable(config, window):
        parse_new(config, window.sources)
    left_out, settings = {part.day for part in window.left_out}, day_keys(config, []).settings
    new, changed = {}, False
    for day, parts in window.by_day.items():
        known = verdicts.days.get(day)
        if (
            known
            and known.keys.settings == settings
            and (day in left_out or known.keys.rows == day_keys(config, parts).rows)
        ):
            continue
        changed = True
        try:
            parse_new(config, [part.source for part in parts])
        except InputError as error:  # it is left out already, and other settings have not helped
            verdicts.update([unreadable(config, day, parts, str(error))])
        else:
            new[day] = _count(config, parts)

    for day, counts in new.items():
        keys, known = day_keys(config, window.by_day[day]), verdicts.days.get(day)
        later = {date: v.counts for date, v in verdicts.days.items() if v.is_sound and v.counts} | new
        following = [later[date] for date in sorted(later) if date > day]
        verdicts.update(
            judge_day(config.gate.data, day, keys, counts, verdicts.before(day, keys.labels), following)
        )
        if known and known.forced and (keys.files == known.keys.files or keys.rows == known.keys.rows):
            verdicts.update([verdicts.days[day].model_copy(update={"forced": True})])
    return changed


def _count(config: Config, parts: Sequence[Part]) -> DayCounts:
    shards = shards_of(parts)
    look = partial(_look_at, config.schema_, math.ceil(rows_in(shards) / _SAMPLE_ROWS))
    seen = Workers.of(config, "ExampleGen").map(look, shards, "looking for repeated rows")
    _, copies = np.unique(
        np.concatenate([np.empty(0, np.uint64), *(own[0] for own in seen)]), return_counts=True
    )
    return DayCounts(
        **dict(profile_of(parts[0].name, shards, config.schema_)),
        weighted_rate=sum(own[1] for own in seen) / (sum(own[2] for own in seen) or 1),
        distinct=len(copies),
        repeated=max(int(np.count_nonzero(copies % size == 0)) for size in (2, 3)),
    )


def _look_at(schema: Schema, one_in: int, indexed: IndexedShard) -> tuple[np.ndarray, float, float]:
    """Some rows' hashes, with all copies of a row or none; the weight of the clicks, and of all rows."""
    shard = indexed.read()
    hashes = mix(hash_rows(shard.features, schema)[0] + shard.labels.astype(np.uint64))
    weights = shard.weights.astype(np.float64)
    return (
        hashes[hashes % np.uint64(one_in) == 0],
        float(weights[shard.labels == 1].sum()),
        float(weights.sum()),
    )
