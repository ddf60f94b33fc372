"""Choices that settle what a file leaves open."""

import codecs
from collections.abc import Iterable, Iterator
from typing import Literal

from pydantic import Field, field_validator

from apneaflow.shared.errors import InputError
from apneaflow.shared.params import Params, parse_params
from apneaflow.shared.recording import Role

DateOrder = Literal["dmy", "mdy", "ymd"]
StageCodes = Literal["aasm", "rk", "ucddb"]


class ReadOptions(Params):
    channels: dict[Role, str] = Field(
        default={}, description="The label of the channel to take for a role."
    )
    hypopneas: Literal["all", "3%-or-arousal", "4%"] = Field(
        default="3%-or-arousal", description="Which hypopneas of an NSRR or Compumedics file count."
    )
    encoding: str | None = Field(
        default=None, description="The code page of text that is not Unicode, such as cp1251."
    )
    sheet: str | None = Field(
        default=None,
        coerce_numbers_to_str=True,
        description="The sheet of a workbook, by name or by number from 1.",
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark, where 1,234 could be read two ways."
    )
    date_order: DateOrder | None = Field(
        default=None, description="The order of day, month and year in a date such as 01/02/03."
    )
    times: Literal["clock", "elapsed"] | None = Field(
        default=None, description="Whether 01:30:00 is a time of day or time since the start."
    )
    time_unit: Literal["s", "ms", "min", "h"] | None = Field(
        default=None, description="The unit of a time column whose header names none."
    )
    sample_rate: float | None = Field(
        default=None,
        gt=0,
        le=100_000,
        description="Samples a second, for a table with sample numbers or with no times.",
    )
    rr_unit: Literal["s", "ms"] | None = Field(
        default=None, description="The unit of RR intervals."
    )
    epoch_s: float | None = Field(
        default=None,
        ge=1,
        le=3600,
        description="Seconds a row of stages or window labels lasts, where the file does not say.",
    )
    stage_codes: StageCodes | None = Field(
        default=None,
        description="What numbered stages mean. REM is 4 in aasm, 5 in rk and 1 in ucddb.",
    )

    @field_validator("encoding")
    @classmethod
    def _is_text_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except LookupError:
            raise ValueError(f"'{name}' is no text encoding; try cp1252 or shift_jis") from None
        return codecs.lookup(name).name


def parse_read_options(channels: Iterable[str], reading: Iterable[str]) -> ReadOptions:
    """From the texts of `--channel` and `--read`."""
    labels = {role.lower(): label for role, label in _pairs("--channel", "ROLE=LABEL", channels)}
    values = {"channels": labels, **dict(_pairs("--read", "KEY=VALUE", reading))}
    return parse_params(ReadOptions, values, "read")


def _pairs(option: str, form: str, given: Iterable[str]) -> Iterator[tuple[str, str]]:
    for text in given:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{option} takes {form}; got '{text}'.")
        yield key.strip(), value
