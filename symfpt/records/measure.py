"""`measured_crossings`: the statistics of a record or an ensemble."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.methods.approximations.survival import hertz, stratonovich
from symfpt.processes.arguments import BarrierLike
from symfpt.processes.barriers import barrier_levels, read_barrier
from symfpt.rates.own import Rates, model_of
from symfpt.records import caveats, counts, survival
from symfpt.records.arguments import timed_record
from symfpt.records.events import Events, find_events, find_gaps
from symfpt.records.rates import ensemble_rates, stationary_rates
from symfpt.records.record import Record, as_positive, option
from symfpt.records.result import MeasuredCrossings
from symfpt.records.spacing import spacing_of
from symfpt.support.arrays import Array
from symfpt.support.notes import Note, warn_of

MOST_TIMES = 1000


def measured_crossings(
    x: Record | ArrayLike,
    barrier: BarrierLike,
    *,
    t: ArrayLike | None = None,
    dt: float | None = None,
    side: str = "upper",
    t_max: float | None = None,
    max_step: float | None = None,
    stationary: bool = False,
) -> MeasuredCrossings:
    """Count the crossings of measured trajectories, and estimate their first passage.

    One record is taken as stationary, and every sample is a start. In an ensemble, each
    trajectory starts at its first sample, and only their independence is assumed.

    Parameters
    ----------
    x
        A 1-d record, a 2-d ensemble with one trajectory a row, or the result of `read_record`.
        A table of pandas or xarray is read as `read_record` reads it, its index included. NaN
        marks a missing value.
    barrier
        A number, a formula or function of the record's own time t, or a pair (lower, upper).
    t, dt
        The times or dates of the samples, or their constant step. The default step is 1.
        Either takes the place of an index, or of a step in a file's header.
    side
        "upper", "lower", or "both" for ``|x| > barrier``.
    t_max
        The end of the first-passage window. By default, an ensemble's last time, or the time by
        which a record has crossed from 99% of its starts (at most a fifth of its length).
    max_step
        Longer steps in `t` are gaps. By default, steps that stand out from those around them.
    stationary
        Take each row of an ensemble as a stationary record, and pool the starts of all.

    Returns
    -------
    MeasuredCrossings

    Warns
    -----
    SymfptWarning
        For each of the result's `notes`.

    References
    ----------
    E. L. Kaplan and P. Meier, J. Am. Stat. Assoc. 53, 457 (1958).

    Examples
    --------
    >>> import numpy as np
    >>> import symfpt
    >>> t = np.arange(1001) / 10
    >>> result = symfpt.measured_crossings(np.sin(t), 0.5, t=t, t_max=3)
    >>> result.count, round(result.rate, 2)
    (16, 0.16)
    """
    record = timed_record(x, t, dt)
    assert record.t is not None
    if max_step is not None:
        max_step = as_positive("max_step", max_step, allow_infinite=True)
    spacing = spacing_of(record.t, max_step)
    own_times = record.t if record.starts is None else record.t + record.starts[:, None]
    levels = barrier_levels(barrier, side, own_times)
    moving = any(np.ptp(values) > 0 for _, values in levels)
    events = find_events(record.x, spacing, levels)
    del levels
    if not events.duration:
        raise SymfptError(
            "No two samples follow each other without a gap, so no crossing can be seen. Drop "
            f"the missing values and keep the times, or raise {option('max_step')}."
        )
    stationary = bool(stationary) or len(record.x) == 1
    if stationary:
        times = _stationary_times(events, t_max)
        passage = survival.stationary_survival(events, times)
        windows = counts.stationary_counts(events)
    else:
        times = _ensemble_times(events, t_max)
        passage = survival.ensemble_survival(events, times)
        windows = counts.ensemble_counts(events, times)
    measured = (stationary_rates if stationary else ensemble_rates)(events, times[-1])
    rates = Rates(
        measured.n1,
        measured.n2,
        start_inside=float(passage.sf[0]),
        stationary=stationary,
        knots=tuple(measured.knots),
    )
    notes = [*record.notes, *caveats.of_record(record, events, stationary, moving)]
    cdf_hertz, cdf_stratonovich = _approximations(rates, times, notes)
    warn_of(notes)
    return MeasuredCrossings(
        count=len(events.before),
        duration=events.duration,
        rate=len(events.before) / events.duration,
        rate_band=counts.rate_band(events, stationary),
        gaps=find_gaps(events, record.t, record.starts),
        t=times,
        cdf=passage.cdf,
        sf=passage.sf,
        cdf_low=passage.low,
        cdf_high=passage.high,
        cdf_hertz=cdf_hertz,
        cdf_stratonovich=cdf_stratonovich,
        windows=windows.window,
        mean_count=windows.mean,
        fano=windows.fano,
        fano_low=windows.low,
        fano_high=windows.high,
        rates=rates,
        _barrier=barrier,
        notes=tuple(map(str, notes)),
        inputs={
            "source": record.source,
            "reading": record.reading,
            "trajectories": len(record.x),
            "samples": record.x.shape[1],
            "missing": int(events.seen.size - events.seen.sum()),
            "first_time": float(record.t[0]),
            "step": spacing.step,
            "even_steps": spacing.even,
            "unit": record.unit,
            "barrier": _as_given(barrier),
            "moving_barrier": moving,
            "side": side,
            "t_max": float(times[-1]),
            "max_step": max_step,
            "stationary": stationary,
        },
    )


def _stationary_times(events: Events, t_max: float | None) -> Array:
    starts, ends = events.stretches
    longest = float((ends - starts).max())
    if t_max is None:
        steps = min(max(survival.usual_wait(events), 10 * events.step), events.duration / 5)
        steps = np.ceil(float(f"{steps / events.step:.2g}"))
        t_max = min(steps * events.step, longest)
    t_max = _within(t_max, longest, "The longest stretch without a gap")
    stride = np.ceil(t_max / events.step / MOST_TIMES - 1e-9) * events.step
    return np.append(np.arange(max(1, np.ceil(t_max / stride - 1e-6))) * stride, t_max)


def _ensemble_times(events: Events, t_max: float | None) -> Array:
    longest = float(events.unbroken.max())
    if not longest:
        raise SymfptError(
            "No trajectory has its first two samples without a gap. Drop the first time, or "
            f"raise {option('max_step')}."
        )
    t_max = _within(longest if t_max is None else t_max, longest, "The longest run from the start")
    earlier = events.elapsed[events.elapsed < t_max * (1 - 1e-9)]
    return np.append(earlier[:: -(-len(earlier) // MOST_TIMES)], t_max)


def _within(t_max: float, longest: float, what: str) -> float:
    t_max = as_positive("t_max", t_max)
    if t_max > longest * (1 + 1e-6):
        raise SymfptError(
            f"{option('t_max')} is {t_max:g}. {what} lasts {longest:.10g}; ask for no more."
        )
    return min(t_max, longest)


def _approximations(rates: Rates, t: Array, notes: list[Note]) -> Array:
    """Return the cdf of Hertz and of Stratonovich, NaN where it does not exist, and add notes."""
    model = model_of(rates, float(t[-1]))
    cdfs = np.full((2, len(t)), np.nan)
    solutions = hertz(model), stratonovich(model, stop_at_breakdown=True)
    for cdf, solution in zip(cdfs, solutions, strict=True):
        exists = t <= solution.knots[-1] * (1 + 1e-12)
        cdf[exists] = solution.at(t[exists]).cdf
        if exists.all():
            # Their remedies name methods that need a process.
            notes += [Note(note.finding) for note in solution.notes]
        else:
            finding = (
                f"Stratonovich stops existing at t = {solution.knots[-1]:.4g}, and is left blank: "
                "the crossings are too regular for it, or too few."
            )
            notes.append(Note(finding, "Use the measured distribution."))
    return cdfs


def _as_given(barrier: Any) -> Any:
    if isinstance(barrier, tuple | list) or np.ndim(barrier):
        return tuple(map(_as_given, barrier))
    if isinstance(barrier, int | float | np.number):
        return float(barrier)
    return barrier if isinstance(barrier, str) else read_barrier(barrier, "upper", {}).texts[0]
