"""Starts that lay a graph out in space, and then on the locations."""
