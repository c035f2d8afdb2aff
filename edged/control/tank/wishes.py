"""What the people in the building want of their hot water."""

from pydantic import Field

from edged.base import Section


class HotWater(Section):
    """The `[hot_water]` section."""

    lowest_c: float = Field(default=40, ge=10, le=65)
    longest_wait_s: int = Field(default=3600, ge=300, le=21600)
