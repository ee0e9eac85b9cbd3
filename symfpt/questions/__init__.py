"""The public questions, each beside its result type."""
