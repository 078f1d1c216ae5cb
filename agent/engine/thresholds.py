"""Every number that the judge decides by, with its unit and its reason.

A *period* is that of the tag's slowest learning check. A *pace* is the plant's time scale: an
hour, or less if the training history was short. A *limit* is the check's own.
"""

# Following a disagreement
HOLD = 3  # periods: anything shorter may be a spike or a dropout
RELEASE = 0.7  # limits: well below 1, so that a reading near its limit does not flicker
KEPT = 0.55  # of a step: with less left, it has passed
PATIENCE = 0.5  # of the time that it was off: an offset that just fades may well come back
LONGEST_PATIENCE = 2.0  # paces
AGEING = 72.0  # paces in which limits grow by their own size, since the model has stood still
RECOVERY = 0.25  # the rate at which they shrink again
RELAPSE = 10.0  # paces of doubt that came to nothing, after which the next needs `SHAKEN` limits
CLEAR = 3.0  # times its limit: a jump that water hardly makes
REPAIR = 0.5  # of a new offset: if so much only undoes an old one, the probe was put right
MAYBE_REPAIR = 0.25  # of a new offset: from here on it may have been
UNSEEN_CREEP = 1.7  # times what the long memory shows: it has learned some of the creep too
NOTABLE = 0.2  # of the long memory's limit: sound probes are often off by less
SAME_STEP = 0.25  # of a repair: a step back that matches so closely shows that it was none
ALIKE = 2.0  # the ratio within which two steps are of one size
STEP_FORGOTTEN = 1680.0  # paces: probes are cleaned more often than every ten weeks
AS_OF_OLD = 0.45  # of the long memory's limit: a level within it may be the right one
NEVER_SO = 3.0  # of the same limit: a level beyond it is not
UNUSUAL = 3.0  # spreads from its mean: a probe that comes back from there may have been put right

# Fouling that has come before
CLEANED_EVERY = 48.0  # paces, at least: what builds up faster is not told from the weather
SERVICE_TAKES = 2.5  # paces, at most: meanwhile a probe may read the air, or a buffer
STAYS_CLEAN = 12.0  # paces, at least
CREEP_MEMORY = 72.0  # paces
CREEP_LAGS = 0.5  # the share of a week's fouling that a mean over that time shows
CREPT = 0.15  # of a step: with less over that time, it ended a drift and foretells nothing
STEP_LASTS = 3.0  # the ratio within which a jump is the same after `HOLD`: no spike, and no slug
SMALLEST_CLEANING = 0.8  # spreads: less is not worth a visit
FORESEEN_WITHIN = 430.0  # paces between cleanings: the long memory cannot bear out a slower creep
DUE = 0.75  # of what the last cleaning took off
BORNE_OUT, STILL_BORNE_OUT = 0.3, 0.1  # of what is expected: the long memory must show as much

# Naming the fault
STILL = 5  # periods without a change, in a reading that is doubted
SWINGS = 4  # jumps to and fro
GROWN = 1.5  # times the first offset
SETTLED = 30  # periods after which an offset that has not grown is a bias
FOULING_TAKES = 24.0  # paces, at least

# Telling
STEADY_WATER = 2.0  # times the run that counts as frozen, if its neighbours expect that value
LASTING = 2.0  # paces: sound readings often stray for less than this
MARGINAL, LINGERING = 1.25, 12.0  # limits, and paces: barely past their limit, they stray longer
RESTATED = 0.3  # of the size that a reason gives: beyond it, the reason is worded again

# Probe or process
SEVERAL = 3  # tags: two probes can fail at once, but three hardly do
FOLLOWS_WITHIN = 6.0  # paces: how long water takes to carry an event to the next instrument
EXCUSE_GROWS = 4.0  # times the time that a tag moves with the process: it takes longer to settle
LONGEST_EXCUSE = 120.0  # paces: the memory of the model, which has by then learned the new state
STARTS_UP = 2.0  # paces after its air is back, for which a lane is as unusual as it was idle
NEW_STATE = 24.0  # paces: what lasts longer is the plant's new state, and is learned
UPHEAVAL = 1.5  # limits of a group's unrest: less is excused too, but is no alarm
SHAKEN = 2.0  # limits that a disagreement or a jump needs while its neighbours are abnormal
NEW_SETPOINT = 20.0  # times its usual move, which is none unless a cascade moves it
SETPOINT_STEP = 0.5  # of its spread: a move that is a step however often it is made
LOOP_CREEP = 0.4  # spreads of an actuator: more than diffusers and weather account for
STRAIN_STANDS = 72.0  # paces: the long memory loses sight of it while the load is unusual
SETPOINT_RANGE = 1.5  # times its mean, up or down: where operators would move a set point
LONGEST_CASCADE = 3  # loops

# Replacing on the neighbours' word
CLOSE = 1.0  # spreads: how far a sound reading may stray from what they imply
TWIN = 0.25  # the same, for a reading that left them gradually, as real water may
STEADY = 0.35  # of a step: how much it may change and still be a bias
UNKNOWN_KIND = 1.5  # times the evidence, since nobody has said which side is dangerous
DRIFT_SIZE = 2.0  # limits
DRIFT_LASTS = 12.0  # paces: real slugs and spills are over by then, or show elsewhere
LOOP_DRIFT_LASTS = 3.0  # paces, for a probe that a controller acts on meanwhile
FAR_OUT = 3.5  # spreads from its mean
STOPPED = 0.1  # of its mean: a flow or a level that low is far out, whatever its spread

# Using an estimate
CORRECTION_WITHIN = 2.0  # standard deviations of the neighbours' estimate, in case gain is lost too
AGREES = 3.0  # standard deviations between two estimates
JUMP_SIGMAS = 4.0  # standard deviations in a jump's limit
SMOOTHED = 2.0  # spreads: how uncertain a noisy reading may be once it is smoothed
FLAT_OUT = 3.0  # accuracies from its set point, at which a frozen probe winds its controller up
RETURN_SHARE = 0.7  # of the tolerance: how good an estimate must get to be used again
WARN_SHARE = 0.75  # of `max_substitute`

# Learning
UNLEARNED_CLOSE = 336.0  # paces for which a creep is not learned, so that fouling is not normal
UNLEARNED_LOOSE = 8.0  # the same for a loosely predicted tag, which also wanders by itself
RELEARNS = 3  # times as fast as that count went up, it goes down again
CREEP_SHOWS = 0.5  # spreads: the looseness that parts the two
