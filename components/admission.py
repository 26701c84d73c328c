"""Whether a candidate may go out at all, however good it is. Known before anything is trained."""

import datetime

from fcn.schema.config import Config
from fcn.schema.results import Check
from fcn.schema.section import digest
from fcn.serving.versions import ServingFolder, Version


def model_fingerprint(config: Config, data_fingerprint: str) -> str:
    """Equal for two runs that would train the same model."""
    rates = (config.data.negative_sampling_rate, config.data.upstream_sampling_rate)
    # Without the defaults, so that a key added by a later release does not make every model look new.
    sections = [
        s.model_dump(exclude={"device"}, exclude_defaults=True)
        for s in (config.schema_, config.model, config.training)
    ]
    return digest(data_fingerprint, rates, sections, [field.type for field in config.schema_.fields.values()])


def identity(version: Version | None) -> str:
    """Names a live model, also after its serving folder was replaced."""
    return digest(version.number, version.manifest.trained_at) if version else ""


def already_out(serving: ServingFolder, fingerprint: str, *, force: bool) -> str | None:
    """Why pushing this model would change nothing or undo a rollback, if that is so."""
    live, canary = serving.live(), serving.canary()
    for version in (live, canary):
        if version and version.manifest.fingerprint == fingerprint:
            return f"Version {version.number} was trained on the same data with the same settings."
    if live and fingerprint in live.manifest.withdrawn and not force:
        return "This model was rolled back, so it is not pushed again. `fcn run --force` pushes it."
    return None


def older_day(serving: ServingFolder, date: datetime.date | None) -> Check | None:
    """The failed check, if a newer day's model is out."""
    newest = serving.canary() or serving.live()
    if not (newest and date and newest.manifest.date and date < newest.manifest.date):
        return None
    detail = (
        f"{date} is older than version {newest.number}'s day, {newest.manifest.date}. "
        "To replace it all the same, add --force."
    )
    return Check(name="newest_day", passed=False, detail=detail)
