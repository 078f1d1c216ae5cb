import json
from typing import Annotated, Literal

from pydantic import Field

from weirwatch.detectors.options import DetectorOptions, Duration, Name, Options, duration

Content = Annotated[float, Field(ge=0.0001, le=1)]


class InfluentTags(Options):
    """The analyzer's four channels, all in mg/L."""

    tcod: Name
    """Total chemical oxygen demand."""
    tn: Name
    """Total nitrogen."""
    tp: Name
    """Total phosphorus."""
    tss: Name
    """Total suspended solids."""


class InfluentParameters(Options):
    """ASM2d's conversion factors, in g per g of COD. `train` adjusts them to the plant."""

    i_tss: float = Field(default=0.75, ge=0.1, le=5)
    """Solids in particulate COD."""
    i_n_sf: Content = 0.03
    """Nitrogen in fermentable COD."""
    i_n_si: Content = 0.01
    """Nitrogen in soluble inert COD."""
    i_n_xs: Content = 0.04
    """Nitrogen in slowly degradable COD."""
    i_n_xi: Content = 0.02
    """Nitrogen in particulate inert COD."""
    i_p_sf: Content = 0.01
    """Phosphorus in fermentable COD."""
    i_p_xs: Content = 0.01
    """Phosphorus in slowly degradable COD."""
    i_p_xi: Content = 0.01
    """Phosphorus in particulate inert COD."""


class InfluentOptions(DetectorOptions):
    """Checks an optical analyzer's TCOD, TN, TP and TSS against each other, for fouling."""

    type: Literal["influent"]
    tags: InfluentTags
    mode: Literal["default", "paper"] = "default"
    """`paper` solves the mass balance by Harmony Search, and never replaces a reading."""
    parameters: InfluentParameters = InfluentParameters()
    min_duration: Duration = duration("1h")
    """A disturbance that is shorter than this, or than three periods, raises no alarm."""

    def tag_names(self) -> tuple[str, ...]:
        return self.tags.tcod, self.tags.tn, self.tags.tp, self.tags.tss

    def method(self) -> str:
        return json.dumps(self.model_dump(include={"type", "mode", "tags", "parameters"}))
