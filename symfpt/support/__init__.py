"""Helpers that know nothing of the mathematics: arrays, files, notes, progress, threads."""
