"""All that decides the source of a process's kernel. It holds text only, and is the cache key."""

from typing import NamedTuple

from symfpt.errors import SymfptError


class OnlyNamesError(SymfptError):
    """A covariance has names but no time in it, so it may be a misspelt model."""


class Start(NamedTuple):
    """A value fixed at t = 0, which becomes a parameter of the kernel."""

    name: str
    order: int  # 0 for the position, 1 for the velocity
    random: bool  # whether it had any variance before it was fixed


class Step(NamedTuple):
    """A step on the way to the covariance, for `derive` to show."""

    title: str
    prose: str
    equations: tuple[tuple[str, str], ...] = ()  # each a label and a formula's text


class Recipe(NamedTuple):
    covariance: str
    mean: str = "0"
    given: tuple[str, ...] = ()  # the names with values, which decide what `e` and `pi` mean
    start: tuple[Start, ...] = ()
    velocity_variance: str = ""  # a fit that stands in for the infinite one of a rough process
    domains: tuple[tuple[str, tuple[float, float]], ...] = ()
    steps: tuple[Step, ...] = ()
