"""From files and labelled tables to records."""

from symfpt.records.reading.read import read_record

__all__ = ["read_record"]
