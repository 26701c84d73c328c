import pytest

from fcn.base.errors import InputError
from fcn.schema.fields import MultiField
from fcn.schema.loading import build_config, load_config, preset_names
from fcn.schema.model import MODEL_KINDS

MINIMAL = """
data: {logs: "logs/{date}.csv"}
schema:
  label: click
  fields: {user: categorical, tags: {type: multi, separator: "|"}}
"""


def load(tmp_path, text, *overrides, encoding="utf-8"):
    (tmp_path / "fcn.yaml").write_bytes(text.encode(encoding))
    return load_config(tmp_path / "fcn.yaml", overrides)


def test_relative_paths_start_at_the_file(tmp_path):
    config = load(tmp_path, MINIMAL)
    assert config.data.logs == f"{tmp_path}/logs/{{date}}.csv"
    assert config.workdir == f"{tmp_path}/work"
    assert config.schema_.fields["tags"] == MultiField(separator="|")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_is_the_same(tmp_path, encoding):
    assert load(tmp_path, MINIMAL.replace("\n", "\r\n"), encoding=encoding) == load(tmp_path, MINIMAL)


def test_column_names_stay_text(tmp_path):
    config = load(tmp_path, MINIMAL.replace("user: categorical", "no: categorical, 007: numeric"))
    assert list(config.schema_.fields) == ["no", "007", "tags"]


def test_the_file_overrides_its_preset_and_set_overrides_the_file(tmp_path):
    text = "preset: movielens-1m\ndata: {train: a.csv}\nmodel: {dropout: 0.3, heads: 2}\n"
    config = load(tmp_path, text, "model.heads=4", "model.kind=fcn_sp", "schema.fields.Age=null")
    model = config.model
    assert (model.dropout, model.heads, model.exp_layers, model.lin_layers) == (0.3, 4, 2, 3)
    assert "Age" not in config.schema_.fields


@pytest.mark.parametrize("preset", preset_names())
def test_every_preset_loads_with_every_model(preset):
    for kind in MODEL_KINDS:
        given = {"preset": preset, "data": {"train": "a.csv"}, "model": {"kind": kind}}
        assert build_config(given, base=None).model.kind == kind


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("training.bach_size=5", "unknown key 'bach_size'. Did you mean 'batch_size'"),
        ("schema.fields.user=categoricl", "Did you mean 'categorical'"),
        ("model.kind=fcnp", "Did you mean 'fcn_p'"),
        ("model.embedding_dim=7", "model.embedding_dim: .* multiple of 2"),
        ("training.learning_rate=nan", "training.learning_rate"),
        ("preset=criteo2", "Did you mean 'criteo'"),
        ("data.train=a.csv", "not both"),
        ("schema.label=user", "is also a field"),
        ("name=../up", "cannot name a served model"),
        ("format_version=99", "Upgrade fcn"),
        ("data.encoding=hex", "no text encoding"),
        ("data.window_days=1000000", "3650"),
        ("seed", "key=value"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, override, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, MINIMAL, override)


def test_a_repeated_key_is_refused_with_its_line(tmp_path):
    with pytest.raises(InputError, match="line 6: the key 'data' appears twice"):
        load(tmp_path, MINIMAL + "data: {}\n")


def test_runaway_aliases_and_huge_files_are_refused(tmp_path):
    levels = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(12)]
    with pytest.raises(InputError, match="aliases"):
        load(tmp_path, "\n".join(["a0: &a0 [x]", *levels]))
    with pytest.raises(InputError, match="1 MiB"):
        load(tmp_path, MINIMAL + "#" * 2**20)


def test_null_takes_fixed_files_away(tmp_path):
    assert load(tmp_path, MINIMAL, "data.train=null").data.train == ()


def test_a_presets_daily_settings_need_dated_logs_and_yield_to_the_users_own(tmp_path):
    daily, fixed = (
        f"preset: kuairand\ndata: {data}\n" for data in ("{logs: '{date}.csv'}", "{train: a.csv}")
    )
    assert load(tmp_path, daily).training.max_epochs == 1
    assert load(tmp_path, daily, "training.max_epochs=3").training.max_epochs == 3
    for text, overrides in (fixed, []), (daily, ["training.recipe=paper"]), (daily, ["model.kind=dnn"]):
        assert load(tmp_path, text, *overrides).training.max_epochs > 1


def test_a_preset_keeps_the_papers_settings_for_the_papers_recipe(tmp_path):
    text = "preset: movielens-1m\ndata: {train: a.csv}\n"
    own, paper = load(tmp_path, text), load(tmp_path, text, "training.recipe=paper")
    assert (own.model.exp_layers, own.training.l2, own.training.updates_every_row) == (2, 0.001, False)
    assert (paper.model.exp_layers, paper.training.l2, paper.training.updates_every_row) == (4, 0.01, True)
