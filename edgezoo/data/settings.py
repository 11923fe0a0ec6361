"""The settings that override the reader's guesses: the `data` section of a config."""

from pydantic import BaseModel, ConfigDict, Field


class ReadSettings(BaseModel):
    """How a source is read. What is left unset is worked out from the source."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    channels: list[str] | None = None
    """The columns to use, in this order."""
    time: str | None = None
    label: str | None = None
    max_gap: int = Field(10, ge=0)
    """More missing rows in a row than this are a long gap, which no window spans."""
