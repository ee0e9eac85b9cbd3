"""Checked derivations of symfpt's formulas, and the reproduction of the paper behind them."""

# In reading order. Each script's `prove` returns the page of the same name.
PROOFS = (
    "conditioning",
    "single_rate",
    "pair_rate",
    "positive_integral",
    "small_lags",
    "appendix_d",
    "misprints",
)
