"""A short version of the simulated year."""

import contextlib
import lzma
import sqlite3

from benchmarks.year import simulate, summarise
from benchmarks.year_logs import Calendar
from fcn.pipeline.runs import lineage

WEEKS = Calendar(
    days=19,
    lasting={16: (1, 1.6)},
    faults={2: "delivered twice", 4: "labels shuffled", 5: "unreadable", 12: "outage"}
    | dict.fromkeys(range(8, 11), "labels gone"),
    kills={3: "Pusher"},
    rollbacks=(14,),
)


def test_each_mishap_costs_its_own_day_and_a_lasting_change_at_most_two(tmp_path, monkeypatch):
    monkeypatch.setattr(lineage, "_ARCHIVE_BYTES", 700_000)
    monkeypatch.setattr("fcn.pipeline.report.page.write_report", lambda *_: None)
    days = list(simulate(WEEKS, tmp_path, rows=5000))
    missed = {day.number: day.status for day in days if day.status != "pushed"}
    missed.pop(17, None)
    # Day 16's new click rate puts the live model just as far off, so the candidate passes.
    assert missed == {3: "killed", 5: "failed"} | dict.fromkeys([2, 4, 8, 9, 10, 12], "refused")
    assert summarise(days, days[:7])["bad models pushed"] == 0

    state, executions = tmp_path / "work" / "state" / "ctr", []
    archives = sorted(state.glob("lineage/*.xz"))
    for stored in [
        *(lzma.decompress(file.read_bytes()) for file in archives),
        (state / "metadata.sqlite").read_bytes(),
    ]:
        with contextlib.closing(sqlite3.connect(":memory:")) as store:
            store.deserialize(stored)
            executions += [number for (number,) in store.execute("SELECT id FROM Execution ORDER BY id")]
    assert archives and executions == list(range(1, len(executions) + 1))
