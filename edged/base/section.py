"""The base of everything that users write in a configuration or a profile."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A part of a file that users write. An unknown key is an error, since it is most likely a typo."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
