"""The version, where the build and every folder can read it."""

__version__ = "0.2.0"
