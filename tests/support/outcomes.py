"""What tests ask of a run's outcome."""

from weirwatch.drivers.vocabulary import State


def raised(outcome):
    return [(event.name, event.fault) for _, event in outcome.events("raised")]


def blamed(outcome):
    return outcome.state >= State.RECONSTRUCTED


def told(outcome):
    return outcome.state > State.GOOD
