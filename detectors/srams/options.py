from typing import Literal

from pydantic import Field

from weirwatch.detectors.options import BankOptions, Name

LARGEST_GROUP = 64


class SramsOptions(BankOptions):
    """Checks related tags against each other, and estimates one from the rest."""

    type: Literal["srams"]
    tags: list[Name] = Field(min_length=2, max_length=LARGEST_GROUP)
