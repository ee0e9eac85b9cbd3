"""The numeric contract between processes and methods."""
