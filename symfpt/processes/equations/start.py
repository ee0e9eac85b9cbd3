"""The law of a system's state at t = 0."""

from typing import NoReturn

import numpy as np
import scipy.linalg

from symfpt.errors import SymfptError
from symfpt.processes.equations.evolution import Evolution
from symfpt.processes.equations.mesh import END_RTOL, make_mesh
from symfpt.processes.equations.system import System
from symfpt.support.arrays import Array

# A mode that decays this much more slowly than the fastest one turns may be undamped.
LEAST_DAMPING = 1e-14
# The response to a forcing is followed from this many decay times before 0, and from twice as many.
PAST_DECAY_TIMES = 40
PAST_RTOL = 1e-9


def settled_blocks(system: System) -> tuple[Array, Array]:
    """Return A and B of the states that start in their stationary law, or refuse if none exists."""
    constant, settled = system.parts[-1], system.settled
    drift, noise = constant[np.ix_(settled, settled)], constant[settled, system.size + 1 :]
    roots = np.linalg.eigvals(drift)
    if np.any(roots.real >= -LEAST_DAMPING * abs(roots).max(initial=0)):
        worst = roots.real.max()
        grows = worst > LEAST_DAMPING * abs(roots).max()
        free = [system.states[i] for i in settled if i not in system.fixed]
        raise SymfptError(
            f"There is no stationary law to draw {', '.join(free)} from, because a mode of the "
            f"equations {f'grows at the rate {worst:.3g}' if grows else 'is not damped'}. Check "
            f"the signs, or give start='rest', or first values as in start={{\"{free[0]}\": 0}}."
        )
    return drift, noise


def first_mean(system: System) -> Array:
    """Return the mean. A state that is not fixed has been following the forcing for ever."""
    mean, n = np.zeros(system.size), system.size
    drift, _ = settled_blocks(system)
    if np.any(system.varying[system.settled, n]):
        span = PAST_DECAY_TIMES / -np.linalg.eigvals(drift).real.max()
        (near, _), (far, size) = (_after_past(system, k * span) for k in (1, 2))
        if not np.all(abs(near - far) <= PAST_RTOL * size):
            _refuse_past("it grows too fast towards the past")
        mean[system.settled] = far
    elif system.settled:
        mean[system.settled] = np.linalg.solve(drift, -system.parts[-1, system.settled, n])
    mean[system.fixed] = system.first_values
    return mean


def _after_past(system: System, span: float) -> tuple[Array, Array]:
    """Return the mean at 0 after a start from rest at -span, and the size of the response."""
    try:
        past = system.settled_part(span)
    except SymfptError:
        _refuse_past("it is not real there")
    n = past.size
    mesh = make_mesh(past, span)
    if mesh.edges[-1] < span * (1 - END_RTOL):
        _refuse_past(f"at t = {mesh.edges[-1] - span:.3g}, {mesh.obstacle}")
    evolution = Evolution(past, np.zeros(n), np.zeros((n, n)), mesh)
    recent = past.at(span * (1 - np.linspace(1e-6, 1, 64) / PAST_DECAY_TIMES))
    static = np.linalg.solve(recent.drift[0], recent.forcing.T)
    return evolution.last_mean, abs(evolution.last_mean) + abs(static).max()


def _refuse_past(reason: str) -> NoReturn:
    raise SymfptError(
        f"A stationary start follows the forcing from long before t = 0, but {reason}. "
        "Multiply the forcing by Heaviside(t) to switch it on at 0, or give start='rest'."
    )


def first_spread(system: System) -> Array:
    """Return the covariance: that of the stationary law, less the fixed states' rows."""
    spread = np.zeros((system.size, system.size))
    if system.settled:
        drift, noise = settled_blocks(system)
        # In units that make the entries alike, the solution keeps its digits.
        drift, (scale, _) = scipy.linalg.matrix_balance(drift, permute=False, separate=True)
        noise = noise / scale[:, None]
        solved = np.zeros_like(drift)
        for _ in range(2):
            residual = drift @ solved + solved @ drift.T + noise @ noise.T
            solved = solved + scipy.linalg.solve_continuous_lyapunov(drift, -residual)
        solved = (solved + solved.T) / 2 * np.outer(scale, scale)
        spread[np.ix_(system.settled, system.settled)] = solved
    spread[system.fixed] = spread[:, system.fixed] = 0
    return spread
