"""The refusals and warnings that users see."""


class SymfptError(ValueError):
    """A refusal. The message gives the value, the rule it breaks and the remedy."""


class SymfptWarning(UserWarning):
    """A result was returned, but it needs the caveat in the message."""


class BreakdownError(SymfptError):
    """An approximation that exists only before `time` was asked for a later time."""

    def __init__(self, message: str, time: float) -> None:
        super().__init__(message, time)
        self.time = time

    def __str__(self) -> str:
        return str(self.args[0])
