"""First assignments that have the overall shape that single swaps cannot find.

They are computed on the host, from the matrices alone, with a counted amount of work. See docs/large-problems.md.
"""
