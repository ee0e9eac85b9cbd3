"""The manual: its pages, the site that is built from them, and the scripts that refresh them."""
