"""Where each reading and each parameter of the reactor's model is in its array."""

from weirwatch.detectors.kinetics.options import KineticsParameters, KineticsTags

ROLES = tuple(KineticsTags.model_fields)
X, S_C, S_O, V, Q_IN = range(len(ROLES))

PARAMETERS = tuple(KineticsParameters.model_fields)
S_C_IN, K_I, MU_0, K_S, K_1, K_2, B, K_LA, S_O_SAT = range(len(PARAMETERS))

LIMIT = 0.1  # the relative change of a parameter that is a fault
STARVED = 0.1  # of saturation: below this oxygen limits growth, which the model leaves out
EXHAUSTED = 0.05  # of `k_s`: below this a probe's offset would pass for slow growth
