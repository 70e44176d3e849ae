"""What the three engines share: the driver for rules, and the penalty search.

`driver` decides whether a problem's rules bind. If they do, the penalty search takes over. It
treats a load as one more amount that a group sums, beside its demands.

`relaxation` finds the dual prices of these amounts by an LP. `dual_prices` finds them by moving
points, which is quick where groups are large. `annealing` penalises whatever is out of bounds,
which settles the last whole points. `descent` and `cooling` run these two kernels on `Groups`,
whose centres each engine moves in its own way. A `chain` repeats them, on all the groups or on
`regions` of a few, and `chains` run side by side.

Under `Connected` the chains are those of `territories`. `repair` puts each group in one piece of
the `graph`, and `borders` takes the place of `annealing`.

`wrappers` and `partners` add the other rules to any groups. `second_objective` goes on once the
heaviest load is held, on the groups of `budgeted`.
"""
