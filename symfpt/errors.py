"""The refusals and warnings that users see."""


class SymfptError(ValueError):
    """A refusal. The message gives the value, the rule it breaks and the remedy."""


class SymfptWarning(UserWarning):
    """A result was returned, but it needs the caveat in the message."""
