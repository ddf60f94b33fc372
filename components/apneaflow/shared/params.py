"""The base of every section of params.yaml."""

from pydantic import BaseModel, ConfigDict


class Params(BaseModel):
    """Immutable and typed; an unknown key is an error. Give each field a description."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
