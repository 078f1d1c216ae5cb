"""Every type of detector. Its code, and numba with it, is imported only when one is built."""

from importlib import import_module
from typing import Annotated

from pydantic import Field

from weirwatch.detectors.base import Context, Fitter, Learner
from weirwatch.detectors.influent.options import InfluentOptions
from weirwatch.detectors.kinetics.options import KineticsOptions
from weirwatch.detectors.nlms.options import NlmsOptions
from weirwatch.detectors.observer.options import ObserverOptions
from weirwatch.detectors.options import DetectorOptions
from weirwatch.detectors.srams.options import SramsOptions

AnyDetectorOptions = Annotated[
    NlmsOptions | SramsOptions | InfluentOptions | ObserverOptions | KineticsOptions,
    Field(discriminator="type"),
]


def build_detector(options: DetectorOptions, context: Context) -> Fitter | Learner:
    """Each type lives in the package of its name, whose `detector` module has `build`."""
    module = import_module(f"weirwatch.detectors.{options.type}.detector")
    detector: Fitter | Learner = module.build(options, context)
    return detector
