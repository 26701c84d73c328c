import gzip

import numpy as np
import pandas as pd
import pytest

from fcn.reading.spec import ReadSpec
from fcn.schema.loading import build_config
from tests.reading.logs import Read


def spec_of(preset, **others):
    config = build_config({"preset": preset, "data": {"train": "a"}}, base=None)
    return ReadSpec(config.schema_, config.data.file_options, **others)


@pytest.mark.parametrize(
    ("preset", "file"),
    [
        ("avazu", "train-10k.csv.gz"),
        ("criteo", "valid.txt.gz"),
        ("kuairand", "2022-04-25.csv.gz"),
        ("movielens-1m", "valid.csv.gz"),
    ],
)
def test_real_files_read_as_pandas_reads_them(real_data, preset, file):
    path, spec = real_data / preset / file, spec_of(preset)
    layout = {"sep": "\t", "names": spec.schema.columns} if spec.schema.columns else {}
    frame, result = pd.read_csv(path, dtype=str, keep_default_na=False, **layout), Read(path, spec)
    assert result.labels == frame[spec.schema.label].astype(int).tolist()
    assert result.reader.warnings == []
    for name, field in spec.schema.fields.items():
        expected = frame[name].tolist()
        if field.type == "numeric" or getattr(field, "format", "") == "epoch_ms":
            expected = [float(text) if text else None for text in expected]
        elif field.type == "timestamp":
            expected = (
                pd.to_datetime(frame[name], format=field.format).to_numpy("M8[s]").astype(np.int64).tolist()
            )
        assert result.features[name] == expected, name


def test_criteos_unlabelled_test_file_can_be_scored(real_data, write):
    rows = gzip.decompress((real_data / "criteo" / "test.txt.gz").read_bytes()).splitlines(keepends=True)[
        :100
    ]
    labelled = Read(write(b"".join(rows)), spec_of("criteo"))
    unlabelled = Read(write(b"".join(row[2:] for row in rows)), spec_of("criteo", labelled=False))
    assert unlabelled.features == labelled.features


def test_kdd12_reads_made_up_rows(write):
    rows = "0\t1\t12057878999086460853\t2000\t300\t2\t1\t11\t12\t13\t14\t0\t\t\n"
    rows += "3\t5\t14340390157469404125\t2001\t301\t3\t2\t21\t22\t23\t24\t77\t2\t4\n"
    result = Read(write(rows), spec_of("kdd12"))
    assert result.labels == [0, 1]
    assert result.features["DisplayURL"] == ["12057878999086460853", "14340390157469404125"]
    assert [result.features[name][1] for name in ("Impression", "Depth", "Position", "UserID", "Age")] == [
        5,
        3,
        2,
        "77",
        "4",
    ]


def test_kkbox_reads_made_up_rows(write):
    header = (
        "msno,song_id,source_system_tab,source_screen_name,source_type,label,city,bd,gender,registered_via,"
    )
    header += "song_length,genre_ids,artist_name,language,name,isrc\n"
    row = "Ab+/c=,Zy/+x=,my library,Local playlist more,local-playlist,1,13,24,,9,2e5,"
    row += '465|458,"歌手, Jr.| B",3.0,歌,TWA530000001\n'
    result = Read(write(header + row), spec_of("kkbox"))
    assert (result.labels, result.reader.warnings) == ([1], [])
    values = [result.features[name][0] for name in ("msno", "bd", "genre_ids", "artist_name", "isrc")]
    assert values == ["Ab+/c=", 24, "465|458", "歌手, Jr.| B", "TWA530000001"]


def test_ipinyou_reads_made_up_rows(write):
    row = {
        "click": "0",
        "weekday": "4",
        "hour": "00",
        "bidid": "f00d",
        "timestamp": "20130606000104828",
        "logtype": "1",
        "ipinyouid": "Vh",
        "useragent": "windows_ie",
        "IP": "192.0.2.*",
        "region": "80",
        "city": "87",
        "adexchange": "2",
        "domain": "trqRT",
        "url": "beef",
        "urlid": "null",
        "slotid": "mm_1_2",
        "slotwidth": "300",
        "slotheight": "250",
        "slotvisibility": "0",
        "slotformat": "0",
        "slotprice": "5",
        "creative": "c0de",
        "bidprice": "300",
        "payprice": "51",
        "keypage": "cafe",
        "advertiser": "1458",
        "usertag": "10006,10110",
    }
    spec = spec_of("ipinyou")
    result = Read(write("\t".join(row) + "\n" + "\t".join(row.values()) + "\n"), spec)
    assert (result.labels, result.features) == ([0], {name: [row[name]] for name in spec.schema.fields})
