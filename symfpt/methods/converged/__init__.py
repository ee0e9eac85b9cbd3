"""The continuous-time first-passage distribution, refined to a tolerance.

    survey, memory -> plan          which pieces of the window to simulate
    mesh, continuity -> stretch     the nested grids of a piece
    factor -> forward, backward     the estimators, which `sampler` and `loops` run
    multilevel, joining, refinement samples and levels until the error is small enough
    spline -> distribution, bounds  the curves at any time

`window` runs these stages. `looks` and `survival` use some of them for `at=` and for small sf.
"""
