"""From fcn.yaml, its preset and `--set` overrides to a `Config`."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fcn.base.errors import InputError, suggest
from fcn.schema.config import PLACES, Config
from fcn.schema.fields import PAST_TYPES, named_in
from fcn.schema.model import ModelConfig, lacks_batch_norm
from fcn.schema.workdir import Workdir
from fcn.schema.yaml_text import MAX_BYTES, parse_yaml

_PRESETS = resources.files("fcn.schema") / "presets"


def load_config(path: str | os.PathLike[str] = "fcn.yaml", overrides: Iterable[str] = ()) -> Config:
    """Reads a config file. `overrides` are `a.b=value` texts. Paths in the result are absolute."""
    given = parse_yaml(read_config_text(Path(path)), str(path))
    if not isinstance(given, dict):
        raise InputError(f"{path}: expected keys such as `data:` and `schema:`. `fcn init LOGS` writes them.")
    return build_config(given, overrides, base=Path(path).absolute().parent, source=str(path))


def build_config(
    given: Mapping[str, Any], overrides: Iterable[str] = (), *, base: Path | None, source: str = "config"
) -> Config:
    """`base` is where relative paths start; with None they stay as written."""
    settings = apply_overrides(given, overrides)
    preset = _preset_for(settings)
    settings = _without_unusable_rates(_merge(preset, _without_nulls(settings)), preset)
    schema = settings.get("schema")
    if isinstance(schema, dict) and isinstance(schema.get("fields"), dict):
        settings["schema"] = schema | {"fields": _without_nulls(schema["fields"])}  # null removes a field
    try:
        config = Config.model_validate(settings)
    except ValidationError as error:
        raise InputError(f"{source}: " + "\n".join(map(_describe, error.errors()[:5]))) from None
    return config if base is None else _anchor_paths(config, base)


def folders_of_broken_config(path: str | os.PathLike[str], overrides: Iterable[str]) -> Workdir | None:
    """Where a config that does not load would write, as far as its sound lines tell."""
    keys, settings = ("name", *PLACES), dict[str, Any]()
    try:
        text = read_config_text(Path(path))
        for part in [*(line for line in text.splitlines() if line.startswith(keys)), text]:
            with contextlib.suppress(InputError, TypeError, ValueError):
                settings |= parse_yaml(part, str(path))
        settings = apply_overrides(settings, [o for o in overrides if o.partition("=")[0].strip() in keys])
        least = {"data": {"train": "-"}, "schema": {"label": "y", "fields": {"x": "numeric"}}}
        given = {key: settings[key] for key in keys if key in settings} | least
        return build_config(given, base=Path(path).absolute().parent).folders
    except InputError:
        return None


def apply_overrides(given: Mapping[str, Any], overrides: Iterable[str]) -> dict[str, Any]:
    settings = dict(given)
    for override in overrides:
        settings = _merge(settings, _parse_override(override))
    return settings


def preset_names() -> list[str]:
    return sorted(entry.name.removesuffix(".yaml") for entry in _PRESETS.iterdir())


def read_preset(name: str) -> dict[str, Any]:
    names = preset_names()
    if name not in names:
        raise InputError(f"preset: {name!r} is unknown.{suggest(name, names)} There are: {', '.join(names)}.")
    return parse_yaml((_PRESETS / f"{name}.yaml").read_text("utf-8"), f"preset {name}")


def read_config_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        remedy = "Name a config with -c, or write one with `fcn init LOGS`."
        raise InputError(f"{path}: {error.strerror}. {remedy}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: over 1 MiB, too large for a config. Is it the file you meant?")
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None


def _parse_override(override: str) -> dict[str, Any]:
    key, equals, text = override.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {override!r}: write it as key=value, such as training.seed=1.")
    try:
        value = parse_yaml(text, "--set")
    except InputError:
        value = text  # `{date}.csv` and `*.csv` are not YAML, yet plainly meant as text
    for part in reversed(key.strip().split(".")):
        value = {part: value}
    return value


def _preset_for(settings: dict[str, Any]) -> dict[str, Any]:
    """The preset's settings, with those that it lists under `by_kind` for the chosen model.

    Those under `if_averaged` there are for the default recipe; the others are then the paper's. Those under
    `if_daily` are for the default recipe on dated logs, where click rates leave less to learn.
    """
    if not settings.get("preset"):
        return {}
    preset = read_preset(str(settings["preset"]))
    by_kind = preset.pop("by_kind", {})
    model = _merge(preset, settings).get("model")
    kind = model.get("kind") if isinstance(model, dict) else None
    if lacks_batch_norm(str(kind)) and ModelConfig(**preset["model"]).batch_norm:
        preset["training"]["l2"] = None  # the preset's is too strong for a network without batch norm
    own = by_kind.get(str(kind or ModelConfig.model_fields["kind"].default), {})
    if_averaged, if_daily = own.pop("if_averaged", {}), own.pop("if_daily", {})
    preset, training, data = _merge(preset, own), settings.get("training"), settings.get("data")
    if isinstance(training, dict) and training.get("recipe") == "paper":
        return preset
    return _merge(
        _merge(preset, if_averaged), if_daily if isinstance(data, dict) and data.get("logs") else {}
    )


def _without_unusable_rates(settings: dict[str, Any], preset: dict[str, Any]) -> dict[str, Any]:
    """Leaves a preset's past clicks out with fixed files, or if their column is dropped or retyped."""
    try:
        fields, own = settings["schema"]["fields"], preset["schema"]["fields"]
        dated = settings["data"].get("logs")
        unusable = [
            name
            for name, field in own.items()
            if _type_of(field) in PAST_TYPES
            and fields[name] == field
            and not (
                dated
                and all(
                    _type_of(fields[key]) == _type_of(own[key])
                    for key in named_in(field, "by") + named_in(field, "of")
                )
            )
        ]
    except (KeyError, TypeError, AttributeError):  # no preset, or a fault that the checks will name
        return settings
    return _merge(settings, {"schema": {"fields": dict.fromkeys(unusable)}})


def _type_of(field: Any) -> Any:
    return field.get("type") if isinstance(field, dict) else field


def _merge(base: Any, override: Any, path: tuple[str, ...] = ()) -> Any:
    if base is None or not isinstance(override, dict):
        return override
    if len(path) == 3 and path[:2] == ("schema", "fields"):
        base = base if isinstance(base, dict) else {"type": base}
        if override.get("type", base.get("type")) != base.get("type"):
            return override  # one type's options mean nothing to another
    if not isinstance(base, dict):
        return override
    return base | {key: _merge(base.get(key), value, (*path, key)) for key, value in override.items()}


def _without_nulls(mapping: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in mapping.items() if value is not None}


def _describe(error: Any) -> str:
    where = ".".join(str(part) for part in error["loc"])
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        problem = "this key is required. `fcn init LOGS` writes a complete config."
    else:
        shown = repr(error["input"])
        problem = f"{error['msg']}, but it is {shown if len(shown) < 60 else shown[:57] + '...'}."
    return f"{where}: {problem}" if where else problem


def _anchor_paths(config: Config, base: Path) -> Config:
    def anchor(path: str) -> str:
        return path if "://" in path else os.path.normpath(base / os.path.expanduser(path))

    data = config.data
    paths: dict[str, Any] = {
        split: tuple(map(anchor, getattr(data, split))) for split in ("train", "valid", "test")
    }
    paths["tables"] = {name: t.model_copy(update={"path": anchor(t.path)}) for name, t in data.tables.items()}
    data = data.model_copy(update=paths | {"logs": data.logs and anchor(data.logs)})
    places = {key: anchor(path) for key in PLACES if (path := getattr(config, key))}
    return config.model_copy(update=places | {"workdir": anchor(config.workdir), "data": data})
