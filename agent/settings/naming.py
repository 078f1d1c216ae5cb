"""What a tag's name and unit say about it."""

from weirwatch.detectors.kinds import KindName


def guess_kind(name: str, unit: str) -> KindName | None:
    """None unless they leave little doubt."""
    return None
