"""The reference tables of tests/data, as rows and processes."""

import csv
from pathlib import Path

import symfpt


def rows(name):
    with open(Path(__file__).parent / "data" / f"{name}.csv", newline="") as file:
        return list(csv.DictReader(file))


def pairs(text):
    return {name: float(value) for name, value in (p.split("=") for p in text.split(";") if p)}


def process_of(row):
    process = symfpt.Process(row["process"], **pairs(row["params"]))
    start = pairs(row.get("start", ""))
    return process.given(**start) if start else process


def row_id(row):
    keys = ("params", "barrier", "start", "t", "t1", "t2")
    return "-".join([row["process"][:16], *(row[key] for key in keys if row.get(key))])
