"""Measures of a problem and of its landscape. Users import them from `qap_jax.measures`."""
