"""The continuous-time first-passage distribution, refined to a tolerance.

    problem -> clock -> mesh -> samplers on nested grids -> ladder -> tail -> curve

`solve.converge` runs these stages and refines whichever holds the largest error.
"""
