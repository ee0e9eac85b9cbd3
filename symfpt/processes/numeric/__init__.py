"""Covariances, means and barriers known only as numbers: functions, tables and readings."""
