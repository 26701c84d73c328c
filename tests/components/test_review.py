"""Which days a window holds once they are judged, on real files and without training."""

import datetime
import os

import pandas as pd
import pytest

from fcn.base.errors import InputError
from fcn.components.days.verdicts import remember_failures
from fcn.components.example_gen.review import reviewed_window
from fcn.components.example_gen.window import find_window
from fcn.components.parallel import Workers
from fcn.pipeline.runs.retention import remove_unused_logs
from fcn.schema.loading import load_config
from fcn.schema.results import Check
from tests.projects import DAYS, Project

BY_COLUMN = ("data.logs=logs/*.csv", "data.date_column=time")


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setattr(Workers, "map", lambda _, function, tasks, *__, **___: list(map(function, tasks)))
    return Project.simulated(tmp_path, rows_per_day=400)


def review(project, day, *overrides):
    return reviewed_window(load_config(project.config_path, overrides), day)


def days_in(window):
    return sorted({DAYS.index(part.day) for part in window.parts})


def failed(window):
    return [check.name for check in window.checks if not check.passed]


@pytest.mark.parametrize("layout", [(), BY_COLUMN])
def test_a_day_delivered_twice_gives_its_place_to_an_earlier_one_until_it_is_mended(project, layout):
    log, sound = project.log(DAYS[3]), project.log(DAYS[3]).read_text()
    log.write_text(sound + sound.partition("\n")[2])
    assert failed(review(project, DAYS[3], *layout)) == ["repeated_rows"]
    window = review(project, DAYS[4], *layout)
    assert (days_in(window), failed(window)) == ([1, 2, 4], [])
    assert window.warnings[0].startswith(f"{DAYS[3]} is left out until its file changes. 100% of")
    assert days_in(review(project, DAYS[4], *layout, "gate.data.refuse_copied_days=false")) == [2, 3, 4]
    assert days_in(review(project, DAYS[4], *layout)) == [1, 2, 4]
    log.write_text(sound)
    assert days_in(review(project, DAYS[4], *layout)) == [2, 3, 4]


def test_a_bad_day_is_not_counted_into_click_rates(project):
    pd.read_csv(project.log(DAYS[1])).assign(clicked=0).to_csv(project.log(DAYS[1]), index=False)
    window = review(project, DAYS[5], "schema.fields.rate={type: click_rate, by: item_id}")
    assert [part.day for part in window.history] == [DAYS[0], DAYS[2]]


@pytest.mark.parametrize("layout", [(), BY_COLUMN])
def test_a_file_that_cannot_be_read_stops_its_own_day_only(project, layout):
    review(project, DAYS[2], *layout)
    project.log(DAYS[3]).write_text(project.log(DAYS[3]).read_text().replace(",1\n", ",maybe\n", 1))
    for _ in range(2):
        with pytest.raises(InputError, match="maybe"):
            review(project, DAYS[3], *layout)
    window = review(project, DAYS[4], *layout)
    assert days_in(window) == [1, 2, 4] and "maybe" in window.warnings[0]


def test_a_misspelt_setting_condemns_no_day(project):
    review(project, DAYS[3])
    with pytest.raises(InputError, match="clickd"):
        review(project, DAYS[4], "schema.label=clickd")
    assert days_in(find_window(project.config, DAYS[5])) == [3, 4, 5]


@pytest.mark.parametrize(("broken", "kept"), [(False, [3, 4, 5]), (True, [1, 2, 5])])
def test_new_values_are_left_out_once_and_learnt_if_they_last_unless_they_are_junk(project, broken, kept):
    failure = Check(name="unseen_tokens", passed=False, detail="All are new.")
    for day in DAYS[3:5]:
        assert days_in(review(project, day))[:2] == [1, 2]
        remember_failures(project.config, day, [failure], broken=broken)
    assert days_in(review(project, DAYS[5])) == kept


def test_with_a_date_column_old_files_are_neither_parsed_nor_kept_and_cannot_stop_a_run(project):
    project.log(DAYS[0]).write_text(project.log(DAYS[0]).read_text().replace(",1\n", ",maybe\n"))
    project.log(DAYS[1]).write_bytes(b"\x1f\x8b\x08 cut short")
    long_ago = datetime.datetime(2020, 1, 1).timestamp()
    os.utime(project.log(DAYS[1]), (long_ago, long_ago))
    review(project, DAYS[4], *BY_COLUMN)
    window = review(project, None, *BY_COLUMN)
    assert days_in(window) == [3, 4, 5] and "passed over" in window.warnings[0]
    remove_unused_logs(project.config.folders, window)
    assert len(list(project.config.folders.parsed.iterdir())) == 3

    os.utime(project.log(DAYS[1]))  # now it may hold rows of the newest day
    with pytest.raises(InputError, match="truncated"):
        review(project, None, *BY_COLUMN)


@pytest.mark.parametrize("label", ["maybe", "-1", ""])
def test_in_one_growing_file_a_bad_label_spoils_only_its_own_day(project, label):
    archive, layout = project.log(DAYS[0]).with_name("all.txt"), ("data.logs=logs/all.txt", BY_COLUMN[1])
    header, *_ = project.log(DAYS[0]).read_text().partition("\n")
    rows = [project.log(day).read_text().partition("\n")[2] for day in DAYS]
    rows[2] = rows[2].replace(",1\n", f",{label}\n", 1)

    def window_of(day, *overrides):
        archive.write_text(f"{header}\n" + "".join(rows[: day + 1]))
        return review(project, DAYS[day], *layout, *overrides)

    with pytest.raises(InputError, match=r"all\.txt, line \d+: the label 'clicked'"):
        window_of(2)
    assert days_in(window_of(3)) == [0, 1, 3]
    window = window_of(4)
    assert days_in(window) == [1, 3, 4] and f"{DAYS[2]} is left out" in window.warnings[0]
    assert not any("label" in text for text in window_of(4, f"data.skip_days=[{DAYS[2]}]").warnings)
    assert not window_of(5).warnings

    rows[2] = project.log(DAYS[2]).read_text().partition("\n")[2]
    assert days_in(window_of(4)) == [2, 3, 4]
