from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from weirwatch.detectors.options import DetectorOptions, Name, Options

STATE_ROLES = ("x", "s", "do", "x_r")
ROLES = (*STATE_ROLES, "d", "s_in", "w")


class ObserverTags(Options):
    """All three inputs, and at least one of the states `x`, `s`, `do` and `x_r`."""

    x: Name | None = None
    """Biomass in the basin, g/L."""
    s: Name | None = None
    """Substrate in the basin, g/L."""
    do: Name | None = None
    """Dissolved oxygen, mg/L."""
    x_r: Name | None = None
    """Biomass in the recirculated sludge, g/L."""
    d: Name
    """Dilution rate: the inflow divided by the basin's volume, 1/h."""
    s_in: Name
    """Substrate in the inflow, g/L."""
    w: Name
    """Air flow, L/min."""

    @model_validator(mode="after")
    def _has_a_state(self) -> Self:
        if not any(getattr(self, role) for role in STATE_ROLES):
            raise ValueError("there is nothing to check. Map at least one of x, s, do and x_r")
        return self


class ObserverParameters(Options):
    """The model's constants. `train` starts from them."""

    mu_max: float = Field(default=0.11, gt=0, le=100)
    """Highest growth rate, 1/h."""
    mu_s: float = Field(default=0.02, ge=0, le=100)
    """Decay rate, 1/h."""
    k_s: float = Field(default=0.18, ge=1e-6, le=100)
    """Substrate at which growth is halved, g/L."""
    k_do: float = Field(default=0.2, ge=1e-6, le=100)
    """Dissolved oxygen at which growth is halved, mg/L."""
    y: float = Field(default=0.67, ge=0.01, lt=1)
    """Biomass grown per substrate used."""
    alpha: float = Field(default=0.0033, gt=0, le=100)
    """Oxygen transfer per litre of air, 1/L."""
    do_sat: float = Field(default=8, gt=0, le=100)
    """Dissolved oxygen at saturation, mg/L."""
    do_in: float = Field(default=2, ge=0, le=100)
    """Dissolved oxygen in the inflow, mg/L."""
    r: float = Field(default=1, ge=0, le=100)
    """Recirculated flow as a share of the inflow."""
    beta: float = Field(default=0.2, ge=0, le=100)
    """Wasted sludge flow as a share of the inflow."""
    v: float = Field(default=35, ge=1e-3, le=1e12)
    """Volume of the basin. Only its ratio to `v_s` counts."""
    v_s: float = Field(default=6, ge=1e-3, le=1e12)
    """Volume of the settler's sludge, in the unit of `v`."""


class ObserverOptions(DetectorOptions):
    """Checks an activated sludge basin against its model: a sensor, an actuator or toxicity."""

    paper_only: ClassVar[tuple[str, ...]] = ("rule",)

    type: Literal["observer"]
    mode: Literal["default", "paper"] = "default"
    """`paper` runs the method as published, which detects a fault but does not name its cause."""
    tags: ObserverTags
    parameters: ObserverParameters = ObserverParameters()
    rule: Literal["nlms", "sign"] = "nlms"
    """How paper mode adapts its predictors. `sign` is the sign-error rule that the paper prints."""

    def roles(self) -> tuple[str, ...]:
        """Those that are mapped, in the order of `tag_names`."""
        return tuple(role for role in ROLES if getattr(self.tags, role))

    def tag_names(self) -> tuple[str, ...]:
        return tuple(getattr(self.tags, role) for role in self.roles())

    def method(self) -> str:
        values = ",".join(repr(float(value)) for value in self.parameters.model_dump().values())
        return f"observer {self.mode} {self.rule} {','.join(self.roles())} {values}"
