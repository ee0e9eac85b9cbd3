"""A process spelt out: for a result file, and as Python."""

import keyword
from typing import TYPE_CHECKING, Any

from symfpt.processes.curves import Parameters

if TYPE_CHECKING:
    from symfpt.processes.definition import Definition


def describe(definition: "Definition") -> dict[str, Any]:
    """Return what a result file needs to rebuild the process, or to recognise its numbers."""
    image = definition.transformed_start
    return {
        "process": definition.name,
        **definition.description.details(),
        "mean": definition.mean if isinstance(definition.mean, str) else definition.mean_curve.text,
        "parameters": {name: float(value) for name, value in definition.values.items()},
        "start": {name: float(value) for name, value in definition.named_start.items()},
        **({"readings": definition.readings.describe()} if definition.readings else {}),
        **({} if image is None else {"transformed_start": image}),
        "transforms": [
            {"formula": c.text, "parameters": {n: float(v) for n, v in c.parameters.items()}}
            for c in definition.transforms
        ],
    }


def as_code(definition: "Definition") -> str:
    """Return the Python that makes this process."""
    model = definition.description.model
    constructor, *arguments = ("Process", repr(model)) if model else definition.description.call
    if not isinstance(definition.mean, str):
        arguments.append(f"mean={definition.mean_curve.text}")
    elif definition.mean != "0":
        arguments.append(f"mean={definition.mean!r}")
    text = f"{constructor}({', '.join(arguments + _assignments(definition.values))})"
    if definition.start:
        text += f".given({', '.join(_assignments(definition.named_start))})"
    if definition.readings:
        text += f".observed(<{definition.readings.times.size} readings>)"
    for curve in definition.transforms:
        text += f".transformed({', '.join([repr(curve.text), *_assignments(curve.parameters)])})"
    return text


def _assignments(values: Parameters) -> list[str]:
    return [
        f"{name}{'_' * (keyword.iskeyword(name) or name == 'mean')}={float(value)!r}"
        for name, value in values.items()
    ]
