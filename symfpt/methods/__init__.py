"""The first-passage methods. `table.py` lists them."""
