"""A group's period, from its readings to what it has learned of them."""

import math

import numpy as np

from weirwatch.detectors.compiling import borrowed, kernel
from weirwatch.detectors.srams import kernels, t_squared, upset, views
from weirwatch.detectors.srams.isolation import leave_out, worst_offender
from weirwatch.detectors.srams.layout import NO_VIEW, NOVELTY, Group, Pool, group_of
from weirwatch.detectors.srams.model import accumulate, forget_recent
from weirwatch.detectors.vocabulary import Codes, Mask, Table, Vec

OUTLIER = 30.0  # times the usual distance: beyond it a period teaches the model less
RESTLESS = 0.5  # the upset's score
MOST_SINGLED_OUT = 3  # in one period. So many are the process, whatever the rest do.
FEWEST_WITNESSES = 3  # that must remain, for more than one to be singled out


@kernel
def _examine(group: Group, x: Vec, relied_on: Mask) -> bool:
    """Fill the group's `tags`, and its upset. Returns whether the witnesses are within limits."""
    model, state, seen = group.model, group.model.state[0], group.seen
    if state.blind:  # it relies on nothing and implies nothing
        view, state.projected = np.zeros_like(model.views[0]), NO_VIEW
        for i in range(x.size):
            seen.distance[i] = np.nan
    else:
        state.projected = views.view_for(model, relied_on)
        views.project(model, state.projected, group.features, seen)
        view = model.views[state.projected]
    rates, sensitivity = state.level_rates, state.sensitivity
    quiet = kernels.measure(
        group.tags, group.base, x, view, seen, group.rehearsals, rates, sensitivity
    )
    upset.gauge(model, view, group.features, seen.distance)
    return quiet


@kernel
def _masked_offender(group: Group, x: Vec, witnesses: Mask, suspects: Mask) -> int:
    """Two tags that jump at once each make the other's neighbours look restless. One of them
    shows once the most surprising tag is set aside.
    """
    tags, aside, most = group.tags, -1, 0.0
    for i in range(x.size):
        if suspects[i] and tags[i].step > most:
            aside, most = i, tags[i].step
    if witnesses.sum() < FEWEST_WITNESSES + 2 or aside < 0:
        return -1
    witnesses[aside] = suspects[aside] = False
    _examine(group, x, witnesses)
    offender = worst_offender(group.model, tags, suspects)
    witnesses[aside] = True
    if offender >= 0 and tags[offender].jump:
        return offender
    _examine(group, x, witnesses)
    return -1


@kernel
def _single_out(group: Group, x: Vec) -> None:
    """Examine the rest again without each offender in turn."""
    model, state = group.model, group.model.state[0]
    witnesses, suspects = np.empty(x.size, np.bool_), np.empty(x.size, np.bool_)
    for found in range(MOST_SINGLED_OUT):
        for i in range(x.size):
            witnesses[i] = not group.tags[i].left_out
            suspects[i] = witnesses[i] and model.fits[i].accusable
        offender = worst_offender(model, group.tags, suspects)
        if offender < 0 and not found and state.upset >= RESTLESS:
            offender = _masked_offender(group, x, witnesses, suspects)
        if offender < 0 or (found and witnesses.sum() <= FEWEST_WITNESSES):
            break
        leave_out(model, group.base, offender, group.tags)
        witnesses[offender] = False
        _examine(group, x, witnesses)


@kernel
def assess(
    pool: Pool,
    groups: tuple[int, int],
    time_ns: int,
    second_of_day: int,
    all_x: Vec,
    trusted: Mask,
    findings: tuple[Vec, Codes, Codes, Table],
    of_groups: tuple[Vec, Vec],
) -> None:
    """For the pool's groups from one to before another. The arrays after that are theirs alone."""
    pool, all_x, trusted, findings = borrowed((pool, all_x, trusted, findings))
    (score, evidence, fault, measures), (upsets, anomaly_scores) = findings, of_groups
    end = 0
    for index in range(groups[0], groups[1]):
        group, state = group_of(pool, index), pool.states[index]
        first, end = end, end + group.tags.size
        x = all_x[first:end]
        state.skipped = abs(abs(time_ns - state.time_ns) // state.period_ns - 1)
        state.blind = state.skipped > kernels.SETTLE
        kernels.begin(group, x, second_of_day)
        quiet = _examine(group, x, trusted[first:end])
        if state.upset >= RESTLESS or not quiet:
            _single_out(group, x)
        own = score[first:end], evidence[first:end], fault[first:end], measures[first:end]
        kernels.report(group.tags, state.period_ns, own)
        upsets[index - groups[0]] = state.upset
        if state.trended:
            novelty = t_squared.measure(group.reference, group.features, state.smoothed)
            state.statistics[NOVELTY] = math.nan if state.blind else novelty
            anomaly_scores[index - groups[0]] = state.statistics[NOVELTY] / state.limits[NOVELTY]


@kernel
def _learn(group: Group, trusted: Mask, learn: Mask) -> None:
    """Leaves the group's `seen` as the trusted tags imply it."""
    model, state, seen = group.model, group.model.state[0], group.seen
    view = views.view_for(model, trusted)
    if view != state.projected:
        views.project(model, view, group.features, seen)
    state.projected = view
    if learn.any():
        other = views.view_for(model, learn)
        filling = seen if other == view else views.projected(model, other, group.features)
        accumulate(model, group.features, filling, learn, OUTLIER * state.usual_distance)


@kernel
def advance(
    pool: Pool,
    groups: tuple[int, int],
    time_ns: int,
    all_x: Vec,
    all_trusted: Mask,
    all_learn: Mask,
) -> bool:
    """As `assess`. Returns whether any of the groups is due for a review."""
    pool, all_x, all_trusted, all_learn = borrowed((pool, all_x, all_trusted, all_learn))
    end, due = 0, False
    for index in range(groups[0], groups[1]):
        group, state = group_of(pool, index), pool.states[index]
        first, end = end, end + group.tags.size
        x, trusted, learn = all_x[first:end], all_trusted[first:end], all_learn[first:end]
        state.time_ns, state.tick, state.blind = time_ns, state.tick + 1, False
        if state.training and state.tick < state.memory:  # a young model takes much for a creep
            learn = trusted
        returned, shifted = kernels.follow(group, x, trusted, learn)
        if returned.any():
            views.restart_lags(group.model, group.features, trusted, returned)
            state.projected = NO_VIEW
        if shifted:
            forget_recent(group.model)
        _learn(group, trusted, learn)
        if state.trended:
            state.smoothed = state.statistics[NOVELTY]
            t_squared.advance(group.reference, group.features, state.smoothed, state.copy_rates)
        upset.advance(group.model.state, group.whole_histograms, 2 * returned.sum() > x.size)
        kernels.keep(group, trusted)
        due = due or state.tick >= state.review_at
    return due
