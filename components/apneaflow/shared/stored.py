"""What apneaflow writes as JSON and reads back, perhaps in a later version."""

from pydantic import BaseModel, ConfigDict

from apneaflow.shared.errors import InputError


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


def refuse_newer_format(what: object, version: int, known: int) -> None:
    """Call it before reading further: a newer file would only look damaged."""
    if version > known:
        raise InputError(
            f"{what} has format {version}, and this apneaflow reads up to {known}. "
            "Upgrade apneaflow."
        )
