"""First assignments that have the overall shape that single swaps cannot find. See docs/large-problems.md.

`for_tables` chooses the start of a search on the swap table, and `sparse_starts` those of sparse annealing. Starts are
computed on the host, with a counted amount of work. A function that takes `expired` gives up, or returns what it has so
far, once `expired()` is true. In a start, an item that is left out has the location -1.
"""
