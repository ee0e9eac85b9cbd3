"""First passages of a Markov process, from an integral equation and without sampling.

`mesh` turns the problem into one for the standard Ornstein-Uhlenbeck process, `volterra` solves it,
`tail` takes over where that solution cancels, and `curves` integrates the density. `images` has
the closed form for Brownian motion and straight walls.
"""
