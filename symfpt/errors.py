"""The refusals and warnings that users see."""


class SymfptError(ValueError):
    """A refusal. The message gives the value, the rule it breaks and the remedy.

    Examples
    --------
    >>> import symfpt
    >>> try:
    ...     symfpt.Process("fbm", H=2)
    ... except symfpt.SymfptError as refusal:
    ...     print(isinstance(refusal, ValueError))
    True
    """


class SymfptWarning(UserWarning):
    """A result was returned, but it needs the caveat in the message.

    Examples
    --------
    The same text is in the result's ``notes``. To stop at any caveat, make it an error:

    >>> import symfpt
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=symfpt.SymfptWarning):
    ...     result = symfpt.first_passage(symfpt.Process("matern32"), 3, 10, "hertz")
    >>> result.notes
    ()
    """


class BreakdownError(SymfptError):
    """An approximation that exists only before `time` was asked for a later time.

    Parameters
    ----------
    message : str
    time : float
        Where the approximation ends. It is kept as the attribute ``time``.

    Examples
    --------
    >>> import symfpt
    >>> try:
    ...     symfpt.first_passage(symfpt.Process("oscillator", zeta=0.05), 0, 20, "stratonovich")
    ... except symfpt.BreakdownError as breakdown:
    ...     print(0 < breakdown.time < 20)
    True
    """

    def __init__(self, message: str, time: float) -> None:
        super().__init__(message, time)
        self.time = time

    def __str__(self) -> str:
        return str(self.args[0])
