"""The first-passage methods. `rows.py` lists them."""
