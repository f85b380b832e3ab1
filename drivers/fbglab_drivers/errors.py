"""What can go wrong with an instrument. Every message gives the cause and then the remedy."""


class InstrumentError(Exception):
    """Root of all instrument faults."""


class LinkError(InstrumentError):
    """The instrument cannot be reached. The next call connects afresh; set the instrument up again."""


class Silence(LinkError):
    """No reply came in time: a dead link, or a query that the instrument does not know."""


class NoTrigger(InstrumentError):
    """The oscilloscope answers, but was not triggered in time."""


class BadRecord(InstrumentError):
    """A record was short, stale, missing, or not taken with the settings made. Nothing of it is returned."""


class Refused(InstrumentError):
    """The instrument, or its driver, cannot do what was asked. Trying again will not help."""


class OperationCancelled(InstrumentError):
    """The caller's cancel event was set."""
