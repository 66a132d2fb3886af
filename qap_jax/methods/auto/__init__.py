"""The default method: an opening of small steps, and then an ant colony with an elite.

`solve` and its kin begin with the `Opening`, a small memetic search whose first step takes a fraction of a millisecond,
and hand its best assignment to the colony. `search` has no clock to stop for, and runs the colony alone.

The colony learns while it runs what pays on the problem at hand. Each ant gets a like amount of work, and a plan of
six choices: where it starts, how long and with what tenure it searches, and how it disturbs its best between searches.
An ant is rewarded if it enters the elite, by the share of members that it beats, and plans are drawn by reward per
work. When the elite stops improving, it starts again, larger.
"""

from qap_jax.methods.auto.colony import Auto

__all__ = ["Auto"]
