"""Choices that settle what a file leaves open."""

from typing import Literal

from pydantic import Field

from apneaflow.shared.params import Params
from apneaflow.shared.recording import Role


class ReadOptions(Params):
    channels: dict[Role, str] = Field(
        default={}, description="The label of the channel to take for a role."
    )
    hypopneas: Literal["all", "3%-or-arousal", "4%"] = Field(
        default="3%-or-arousal", description="Which hypopneas of an NSRR file count."
    )
