"""Hertz, Stratonovich and the counts. They see rates as plain callables, of any process."""
