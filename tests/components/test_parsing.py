"""A large file is parsed in sections, with the same result, and no file is parsed again for the gate."""

import numpy as np
import pandas as pd
import pytest

from fcn.base.errors import InputError
from fcn.components.evaluator import rereading
from fcn.components.example_gen import digests, parsing, shards
from fcn.components.example_gen.examples import ingest
from fcn.components.example_gen.shards import Shard
from fcn.components.example_gen.window import find_window
from fcn.components.settings import parse_settings, reading_settings
from tests.projects import Project

RANDOM = np.random.default_rng(0)
LOG = pd.DataFrame(
    {
        "y": RANDOM.integers(0, 2, 1000),
        "user": RANDOM.choice(["é", "a, b", 'say "c"', "[d"], 1000),
        "price": RANDOM.integers(0, 3, 1000).astype(str),
        "country": RANDOM.choice(["de", "fr"], 1000),
    }
)
SCHEMA = {"label": "y", "fields": {"user": "categorical", "price": "numeric"}}
WRITERS = {
    "csv": lambda log, path: log.to_csv(path, index=False),
    "crlf": lambda log, path: path.write_bytes(log.to_csv(index=False, lineterminator="\r\n")[:-2].encode()),
    "jsonl": lambda log, path: log.to_json(path, orient="records", lines=True),
    "parquet": lambda log, path: log.to_parquet(path, row_group_size=70),
    "line breaks": lambda log, path: log.replace("é", "one\ntwo").to_csv(path, index=False),
    "latin": lambda log, path: log.to_csv(path, index=False, encoding="cp1252"),
    "gzip": lambda log, path: log.to_csv(path, index=False, compression="gzip"),
}


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    for module in parsing, shards:
        monkeypatch.setattr(module, "SHARD_ROWS", 50)


def parsed(folder, log, **data):
    config = Project.write(folder, data={"train": str(log), **data}, schema=SCHEMA).config
    return ingest(config, find_window(config))


def rows_of(index):
    splits = [Shard.join([shard.read() for shard in index.of(split)]) for split in ("train", "valid", "test")]
    return [(rows.features.to_pylist(), rows.labels.tolist(), rows.row_numbers.tolist()) for rows in splits]


@pytest.mark.parametrize("form", WRITERS)
def test_sections_give_the_rows_splits_and_warnings_of_the_whole_file(tmp_path, monkeypatch, form):
    log = LOG.copy()
    log.loc[[450, 451, 452, 990], "price"] = "much"
    WRITERS[form](log, tmp_path / "log")
    whole = parsed(tmp_path / "whole", tmp_path / "log", max_bad_rows=0.005)
    monkeypatch.setattr(parsing, "LARGE_FILE_BYTES", 0)
    split = parsed(tmp_path / "split", tmp_path / "log", max_bad_rows=0.005)

    sections = {shard.file.rpartition("-")[0] for shard in split.shards}
    assert len(sections) == (10 if form in ("csv", "crlf", "jsonl", "parquet") else 1)
    assert [text.replace("/split/", "/whole/") for text in split.warnings] == list(whole.warnings)
    with pytest.raises(InputError, match="4 of 1,000 rows"):
        parsed(tmp_path / "strict", tmp_path / "log", max_bad_rows=0.003)

    WRITERS[form](LOG, tmp_path / "log")
    split = parsed(tmp_path / "split", tmp_path / "log")
    monkeypatch.setattr(parsing, "LARGE_FILE_BYTES", 1 << 30)
    assert rows_of(split) == rows_of(parsed(tmp_path / "whole", tmp_path / "log"))


def test_the_gates_columns_are_kept_when_a_file_is_parsed(tmp_path, monkeypatch):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    gate = {"slices": ["country", "price"], "group_by": "user"}
    config = Project.write(tmp_path, data={"train": "log.csv"}, schema=SCHEMA, gate=gate).config
    as_example_gen = parse_settings(reading_settings(config))
    test = ingest(as_example_gen, find_window(as_example_gen)).of("test")
    expected = LOG.iloc[np.concatenate([shard.read().row_numbers for shard in test]) - 2]

    def columns():
        return pd.DataFrame({k: v.to_pylist() for k, v in rereading.gate_columns(config, test).items()})

    with monkeypatch.context() as patch:
        patch.delattr(rereading, "LogReader")
        kept = columns()
    assert kept.to_dict("list") == expected[["country", "price", "user"]].to_dict("list")
    for file in test[0].path.parent.glob("*.column-*"):
        file.unlink()
    assert columns().equals(kept)


def test_a_digest_is_kept_while_it_is_used_and_no_longer(tmp_path, monkeypatch):
    config = Project.write(tmp_path, data={"train": "a.csv"}, schema=SCHEMA).config
    used, unused = tmp_path / "a.csv", tmp_path / "b.csv"
    monkeypatch.setattr(digests, "LARGE_FILE_BYTES", 0)
    monkeypatch.setattr(digests, "_months", lambda: ("2", "1"))
    for file in unused, used:
        file.write_text(file.name)
        expected = digests.content_digest(config, file)
    monkeypatch.delattr(digests, "_hash_file")
    for month in 3, 4:
        monkeypatch.setattr(digests, "_months", lambda month=month: (str(month), str(month - 1)))
        assert digests.content_digest(config, used) == expected
        digests.forget_unused_digests(config)
    assert [note.read_text() for note in config.folders.cache.glob("digests/*/*")] == [expected] * 2


def test_the_workers_take_the_digests_of_large_files(tmp_path, monkeypatch):
    for number in 0, 1:
        LOG[number::2].to_csv(tmp_path / f"{number}.csv", index=False)
    config = Project.write(tmp_path, data={"train": "*.csv"}, schema=SCHEMA).config
    expected = find_window(config).fingerprint
    monkeypatch.setattr(digests, "LARGE_FILE_BYTES", 0)
    digests.digest_on_workers(config, tmp_path.glob("*.csv"))
    monkeypatch.delattr(digests, "_hash_file")
    assert find_window(config).fingerprint == expected
