"""The method that `search` runs for `auto`."""

from qap_jax.methods.auto.colony import Auto

dense_search = Auto.for_size
