"""The time step and the number of samples, where the lines above the data state them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from symfpt.records.reading.cells import to_either_number
from symfpt.records.record import option
from symfpt.support.notes import Note

_NUMBER = r"(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:[ed][+-]?\d+)?"
_SAMPLING = r"sampl(?:e|ing)[ _]?"
STEP = (
    r"dt|δt|delta[ _]?(?:t|time)|delta_x|time[ _]?(?:step|increment|interval)|"
    rf"x[ _]?incr(?:ement)?|{_SAMPLING}(?:interval|period|step)|spaced at(?: intervals of)?"
)
# These name a time step only with a unit of time, or above a wrapped record.
LOOSE_STEP = "delta|step|intervals?|increment|(?:points|samples|values) at"
RATE = rf"fs|sps|s_?rate|sfreq|{_SAMPLING}(?:rate|freq(?:uency)?)|samples per sec(?:ond)?"
COUNT = (
    r"npts|ndata|npoints|nsamples|(?:n|no\.?|number)[ _](?:of )?(?:data )?(?:points|samples|values)"
)
PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "micro": 1e-6}
PREFIXES |= {"n": 1e-9, "p": 1e-12, "f": 1e-15}
LONG_UNITS = {"min(ute)?s?": "minutes", "h|hrs?|hours?": "hours", "d|days?": "days"}
RATE_PREFIXES = {"k": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3, "K": 1e3}


class Step(NamedTuple):
    """A time step, its unit if stated, and the words that gave it."""

    size: float
    unit: str | None
    quote: str


def stated_step(
    lines: Sequence[str], notes: list[Note], *, is_wrapped: bool = False
) -> Step | None:
    """Return the step that the lines state. Where they state several, add a note instead."""
    steps = [_as_step(*found) for found in _settings(lines, STEP)]
    loose = [_as_step(*found) for found in _settings(lines, LOOSE_STEP)]
    steps += [_as_rate(*found) for found in _settings(lines, RATE)]
    steps += [_as_rate(*found) for found in _settings(lines, "rate") if "hz" in found[1].lower()]
    steps = steps or [step for step in loose if step.unit or is_wrapped]
    if not steps:
        return None
    # A simulation's step is not that of its output.
    thinned = [quote for n, _, quote in _settings(lines, r"\w*(?:every|stride|thin)") if n != 1]
    others = [step.quote for step in steps if abs(step.size / steps[0].size - 1) > 1e-3]
    if others := others + thinned:
        finding = f"The header has {steps[0].quote!r} but also {others[0]!r}, so no step is taken."
        notes.append(Note(finding, f"Give it in {option('dt')}."))
        return None
    return steps[0]


def stated_counts(lines: Sequence[str]) -> set[int]:
    """Return the numbers that the lines give as a count of samples."""
    before = re.findall(
        r"(?<![\d.])(\d{1,12}) +(?:\w+ )?(?:points|samples|values|pts)\b(?!/| per)",
        "\n".join(lines),
        re.IGNORECASE,
    )
    return {int(n) for n, _, _ in _settings(lines, COUNT)} | set(map(int, before))


def _settings(lines: Sequence[str], keys: str) -> list[tuple[float, str, str]]:
    """Find positive values of the keys, each with its unit and the words as they stand."""
    pattern = re.compile(
        rf"(?<![^\W_])(?:{keys})(?: ?[(\[_]([^\W\d_]+)[)\]]?)?(?: +(?:of|is))?[\s\"=:,;]*"
        rf"({_NUMBER}) *([^\W\d]+(?:/s)?(?![\w]| *[=:]))?",
        re.IGNORECASE,
    )
    found = []
    for line in map(_keys_first, lines):
        for match in pattern.finditer(line[:1000]):
            # In "rate,100,100" the comma parts cells.
            parted = line[match.start(2) - 1] == ","
            value = to_either_number(match[2].partition(",")[0] if parted else match[2])
            if value and value < float("inf"):
                found.append((value, match[3] or match[1] or "", " ".join(match[0].split())))
    return found


def _keys_first(line: str) -> str:
    """Turn a line such as "4000 0.005 NPTS, DT" into keys and values."""
    if rate := re.search(rf"({_NUMBER}) *(samples(/| per )s|sps\b)", line[:1000], re.IGNORECASE):
        return f"sample rate {rate[1]}; {line[: rate.start()]}; {line[rate.end() :]}"
    words = line[:1000].replace(", ", " ").split()
    values, keys = words[: len(words) // 2], words[len(words) // 2 :]
    if len(keys) == len(values) and all(re.fullmatch(_NUMBER, v, re.IGNORECASE) for v in values):
        return " ".join([*(f"{k}={v};" for k, v in zip(keys, values, strict=True)), line])
    return line


def _as_step(size: float, unit: str, quote: str) -> Step:
    seconds = re.fullmatch(r"(.*?)(?:s|secs?|seconds?)", unit.lower())
    if seconds and seconds[1] in PREFIXES:
        return Step(size * PREFIXES[seconds[1]], "seconds", quote)
    long = (name for spelling, name in LONG_UNITS.items() if re.fullmatch(spelling, unit.lower()))
    return Step(size, next(long, None), quote)


def _as_rate(rate: float, unit: str, quote: str) -> Step:
    # Some instruments call their interval a rate.
    if (step := _as_step(rate, unit, quote)).unit:
        return step
    prefixed = re.fullmatch(r"(.)(?i:hz|sa?/s|sps)", unit)
    return Step(1 / rate / RATE_PREFIXES.get(prefixed[1] if prefixed else "", 1), "seconds", quote)
