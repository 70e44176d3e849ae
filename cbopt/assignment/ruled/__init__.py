"""Given centres under capacities, and the search that the other engines share under rules.

Here a load is one more amount that a group sums, beside its demands. `pricing` moves points by
prices on these amounts, which is quick where groups are large. `annealing` fines what is out of
bounds, which settles the last whole points. `descent` and `cooling` run these two kernels on
`Groups`, whose centres an engine moves, and `chains` repeats them, on all or on `regions`.

Under `Connected` the chains are those of `territories`. `mending` puts each group in one piece of
the `graph`, and `borders` takes the place of `annealing`.
"""
