"""`fcn kubeflow compile`, `submit` and `schedule`."""

import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fcn.base.errors import InputError
from fcn.base.terminal import print_json, say
from fcn.cli.options import DAY, Command, ConfigSource, config_options, json_option, require_stack
from fcn.cli.run import force_option

if TYPE_CHECKING:
    from fcn.kubeflow.api import Kubeflow
    from fcn.schema.config import Config

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def server_options(command: Command) -> Command:
    for option in (
        click.option("--ca-file", type=_FILE, help="The certificates that an https host is checked against."),
        click.option("--token-file", type=_FILE, help="A file with a bearer token."),
        click.option("--host", metavar="URL", help="The address of Kubeflow. Default: kubeflow.host."),
    ):
        command = option(command)
    return command


@click.group()
def kubeflow() -> None:
    """Run the pipeline in a cluster."""


@kubeflow.command("compile")
@click.option("-o", "--output", default="pipeline.yaml", show_default=True, metavar="FILE")
@click.option("--target", type=click.Choice(["kubeflow", "vertex"]), default="kubeflow", show_default=True)
@json_option
@config_options
def compile_(source: ConfigSource, output: str, target: str, as_json: bool) -> None:
    """Write the pipeline as a package with a `date` parameter."""
    from fcn.base import storage

    config, file = _load(source), storage.at(output)
    endings = (".yaml", ".yml", ".json") if target == "vertex" else (".yaml", ".yml")
    if file.suffix not in endings or file.is_dir():
        raise InputError(f"--output {output}: name a file that ends in {' or '.join(endings)}.")
    if storage.is_local(file) and file.exists() and file.samefile(source.path):
        raise InputError(f"--output {output} is the config itself. Name another file.")
    storage.write_text(file, _compile(config, target, as_yaml=file.suffix != ".json"))
    print_json({"output": output, "target": target}) if as_json else say(f"Wrote {output}.")


@kubeflow.command()
@click.option("--date", type=DAY, metavar="YYYY-MM-DD", help="Default: the newest complete day.")
@force_option
@server_options
@json_option
@config_options
def submit(
    source: ConfigSource,
    date: datetime.datetime | None,
    force: bool,
    host: str | None,
    token_file: Path | None,
    ca_file: Path | None,
    as_json: bool,
) -> None:
    """Start one run in Kubeflow."""
    server = connect(source, host, token_file, ca_file)
    from fcn.components.days.calendar import check_run_day

    check_run_day(server.config.data, date)
    run = server.submit(_compile(server.config, force=force), date.date() if date else None)
    print_json(run) if as_json else say(f"Started run {run.run_id}: {run.url}")


@kubeflow.command()
@click.option("--cron", required=True, metavar="'0 3 * * *'", help="When to run, as in a crontab, in UTC.")
@server_options
@json_option
@config_options
def schedule(
    source: ConfigSource,
    cron: str,
    host: str | None,
    token_file: Path | None,
    ca_file: Path | None,
    as_json: bool,
) -> None:
    """Create this model's recurring run, or update it."""
    server = connect(source, host, token_file, ca_file)
    from fcn.kubeflow.api import kubeflow_cron

    cron = kubeflow_cron(cron)
    done = server.schedule(_compile(server.config), cron)
    print_json(done) if as_json else say(f"The schedule is {done.status}: {done.url}")


def _load(source: ConfigSource, *overrides: str) -> "Config":
    from fcn.kubeflow.cluster import load_for_cluster

    config = load_for_cluster(source.path, (*source.overrides, *overrides))
    require_stack()
    return config


def connect(source: ConfigSource, host: str | None, token: Path | None, ca_file: Path | None) -> "Kubeflow":
    config = _load(source, *([f"kubeflow.host={host}"] if host else []))
    from fcn.kubeflow.api import Kubeflow

    return Kubeflow(
        config,
        token.read_text(errors="replace").strip() if token else None,
        str(ca_file) if ca_file else None,
    )


def _compile(config: "Config", target: str = "kubeflow", *, force: bool = False, as_yaml: bool = True) -> str:
    import tempfile

    from fcn.base.logs import redirect_output

    # The workdir, where chatter otherwise goes, is in the cluster.
    with tempfile.TemporaryDirectory() as scratch, redirect_output(Path(scratch, "compile.log")):
        if target == "vertex":
            from fcn.kubeflow.vertex import compile_job

            return compile_job(config, as_yaml=as_yaml)
        from fcn.kubeflow.package import compile_package

        return compile_package(config, force=force)
