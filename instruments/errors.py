"""What can go wrong with a bench. None of these is ever a verdict on a gauge."""


class BenchError(Exception):
    """The bench cannot be trusted to go on. The message says why, in words for the operator."""


class InstrumentError(BenchError):
    """An instrument is the wrong one, refused a command, or did not keep a setting."""


class LinkError(InstrumentError):
    """Bytes did not get through."""


class LinkTimeout(LinkError):
    """No complete reply came in time."""


class LimitError(BenchError):
    """A command would have gone past a limit in the bench file, and was not sent."""


class NoAnswer(BenchError):
    """The operator was needed and is not there."""


class BadReply(LinkError):
    """What came back is not a whole, well-formed answer to what was asked."""


class Refused(InstrumentError):
    """The instrument reported an error, or a setting read back differently."""
