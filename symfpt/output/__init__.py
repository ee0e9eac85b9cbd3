"""Results as tables, files and plots. Nothing here computes."""
