"""Starts that match the nodes of one graph with those of another."""

#: About the squared distance between the signatures of two nodes that do match. It is here and not in `signatures`
#: because the sparse search reads it too, and importing that search must not import SciPy.
TYPICAL_MISFIT = 10.0
