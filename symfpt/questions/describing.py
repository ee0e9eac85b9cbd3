"""A result's inputs in words."""

from collections.abc import Mapping, Sequence
from typing import Any

SIDE_WORDS = {"upper": "barrier", "lower": "lower barrier", "both": "|x| reaching"}


def setting_name(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={_short(value)}" for name, value in labels.items())


def describe(inputs: Mapping[str, Any], without: Sequence[str] = ()) -> str:
    """Return a line that names the process and the barrier, less the values in `without`."""
    values = {**inputs.get("parameters", {}), **inputs.get("barrier_parameters", {})}
    values |= inputs.get("start", {})
    values |= {"mean": inputs["mean"]} if inputs.get("mean", "0") != "0" else {}
    parts = [str(inputs.get("process", "a stored result"))]
    parts += [setting_name({n: x for n, x in values.items() if n not in without})]
    parts += [f"transformed by {curve['formula']}" for curve in inputs.get("transforms", ())]
    if "transformed_start" in inputs:
        parts.append(f"so starting at {_short(inputs['transformed_start'])}")
    if "barrier" in inputs and "barrier" not in without:
        barrier = inputs["barrier"]
        if isinstance(barrier, list):
            parts.append(f"band from {_short(barrier[0])} to {_short(barrier[1])}")
        else:
            parts.append(f"{SIDE_WORDS[inputs.get('side', 'upper')]} {_short(barrier)}")
    if "through" in inputs:
        parts.append(f"through the {inputs['through']} side")
    if "t0" in inputs:
        parts.append(f"from t = {_short(inputs['t0'])}")
    if "at" in inputs:
        parts.append(f"watched at {len(inputs['at'])} times")
    return " ".join(", ".join(filter(None, parts)).split())


def _short(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
