from typing import Literal

from pydantic import Field

from weirwatch.detectors.options import DetectorOptions, Name, Options


class KineticsTags(Options):
    """The tag that measures each state of the reactor."""

    x: Name
    """Biomass, in mg/L."""
    s_c: Name
    """Organic substrate, in mg/L."""
    s_o: Name
    """Dissolved oxygen, in mg/L."""
    v: Name
    """The filled volume, in any unit."""
    q_in: Name
    """The inflow, in the volume's unit per hour."""


class KineticsParameters(Options):
    """The reactor when all is well. The defaults are Table 1 of Che Mid and Dua (2018)."""

    s_c_in: float = Field(default=168, ge=1e-6, le=1e6)
    """Substrate in the inflow, in mg/L."""
    k_i: float = Field(default=3.753, ge=1e-6, le=1e6)
    """Haldane's inhibition coefficient, in mg/L."""
    mu_0: float = Field(default=0.1916, ge=1e-6, le=1e6)
    """Haldane's specific growth rate, per hour."""
    k_s: float = Field(default=60, ge=1e-6, le=1e6)
    """The half-saturation coefficient, in mg/L."""
    k_1: float = Field(default=3.7, ge=1e-6, le=1e6)
    """Substrate used for each unit of biomass grown."""
    k_2: float = Field(default=1.0363, ge=1e-6, le=1e6)
    """Oxygen used for each unit of biomass grown."""
    b: float = Field(default=0.0059, ge=0, le=1e6)
    """Endogenous respiration: oxygen used by each unit of biomass, per hour."""
    k_la: float = Field(default=16.8, ge=1e-6, le=1e6)
    """The oxygen transfer coefficient while the air is on, per hour."""
    s_o_sat: float = Field(default=6, ge=1e-6, le=1e6)
    """Dissolved oxygen at saturation, in mg/L."""

    def values(self) -> tuple[float, ...]:
        return tuple(float(value) for value in self.model_dump().values())


class KineticsOptions(DetectorOptions):
    """Checks a batch reactor's inflow substrate, inhibition coefficient and growth rate."""

    type: Literal["kinetics"]
    mode: Literal["default", "paper"] = "default"
    """`paper` estimates from one step at a time, as published, and needs noise-free readings."""
    tags: KineticsTags
    parameters: KineticsParameters = KineticsParameters()
    """Used until `train` calibrates them."""

    def tag_names(self) -> tuple[str, ...]:
        return tuple(self.tags.model_dump().values())

    def method(self) -> str:
        return f"{self.type} {self.mode} {self.parameters.values()}"
