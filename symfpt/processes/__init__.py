"""Processes and barriers as users describe them, and how they become a `Problem`."""
