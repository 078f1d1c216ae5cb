"""The errors that users are shown as one message, without a traceback."""


class InputError(Exception):
    """A file or an argument is wrong. The message names it, and the cause."""


class RunError(Exception):
    """The input is fine but the work cannot go on: a port is taken, a disk is full."""


class LinkError(Exception):
    """A connection failed or ended. Its supervisor tries again."""


class Refused(InputError):
    """An operator's action is not carried out. The message tells them why."""
