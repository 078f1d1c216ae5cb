from typing import Literal

from pydantic import Field

from weirwatch.detectors.options import DetectorOptions, Name

LARGEST_GROUP = 64


class SramsOptions(DetectorOptions):
    """Checks related tags against each other, and estimates one from the rest."""

    type: Literal["srams"]
    tags: list[Name] = Field(min_length=2, max_length=LARGEST_GROUP)

    def tag_names(self) -> tuple[str, ...]:
        return tuple(self.tags)
