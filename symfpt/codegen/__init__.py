"""From a covariance formula to the source of its kernels.

A `Recipe` holds the user's text. `cache.process_source(recipe)` returns its source from the disk,
or else from `formulas.process_source`, in these stages. Each can be called, and its result printed.

1. `formula.parser.parse_formula`: the text as a checked SymPy expression. Nothing is executed.
2. `symbolic.ordering.on_half_plane`: the covariance for t >= s, where |t - s| is smooth.
3. `symbolic.moments.derive_moments`: it runs 1 and 2, conditions on the start, differentiates, and
   takes the limits at t = s. That gives the covariances of position and velocity, as `Moments`.
4. `symbolic.gaussian.one_crossing` and `two_crossings`: the velocities' law given the positions.
   It is derived in abstract moments, and so is the same for every process.
5. `codegen.printer.FormulaWriter`: 3 and 4 as the class `_Formulas`, straight-line code that works
   in any arithmetic.

That source then has two uses.

- The library loads it with `codegen.cache.load_formulas`, and `runtime` evaluates it with bounds on
  its rounding, in more digits wherever those are too large.
- `kernels.standalone.module_source` writes it to a file, between the equations and plain functions
  of `codegen.plain.readable_parts` and the part of `runtime` that `kernels.bundle.bundle` finds.
"""
