"""The options that commands share."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

from fcn import stack
from fcn.base.environment import hide_gpus
from fcn.base.errors import InputError

if TYPE_CHECKING:
    from fcn.schema.config import Config

Command = Callable[..., None]
DAY = click.DateTime(["%Y-%m-%d"])

date_option = click.option("--date", type=DAY, metavar="YYYY-MM-DD", help="Default: the newest day present.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")


class ConfigSource:
    """`-c` and `--set`. A command loads them only if it needs a config."""

    def __init__(self, path: str, overrides: tuple[str, ...]) -> None:
        self.path = path
        self.overrides = overrides

    def load(self, further_overrides: Sequence[str] = ()) -> "Config":
        from fcn.schema.loading import load_config

        return load_config(self.path, (*self.overrides, *further_overrides))


def config_options(command: Command) -> Command:
    """Adds `-c` and `--set`, and passes them on as `source`."""

    @click.option(
        "-c", "--config", "config_path", default="fcn.yaml", metavar="FILE", help="Default: fcn.yaml."
    )
    @click.option("--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Override a config key.")
    @functools.wraps(command)
    def with_source(config_path: str, overrides: tuple[str, ...], **others: Any) -> None:
        command(source=ConfigSource(config_path, overrides), **others)

    return with_source


def require_stack() -> None:
    if not stack.is_installed():
        raise InputError(stack.NOT_INSTALLED)


def prepare_to_train(*configs: "Config") -> None:
    require_stack()
    if all(config.training.device == "cpu" for config in configs):
        hide_gpus()
