"""Starts that match the nodes of one graph with those of another."""
