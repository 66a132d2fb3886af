"""The default method, `Auto`: an opening of small steps, and then an ant colony with an elite.

A problem passes through the files in this order:

1. run/planning/routing.py may hand it to another method, if it is sparse or very large, or has `max_moves`.
2. opening_parameters.py reads the kind of problem from the matrices (kurtosis.py), and looks up the opening's settings.
3. opening.py makes a run's first iterations as small steps that grow. Each of its ants runs the memetic tabu search of
   memetic.py on a small pool of assignments (pool.py). A problem of up to 15 items stays here.
4. colony.py takes over the opening's best assignment. In each iteration it draws a plan for each ant (plans.py), by
   the odds for this kind of problem (strategy_priors.py) and by what has paid so far (bandit.py).
5. iterated_tabu.py carries out one ant's plan: it searches, perturbs its best (perturbation.py), and searches again.
6. colony.py offers each ant's best to the elite (elite.py), and rewards the plans of those that enter. When the elite
   stops improving, it starts again with more members.

`search` has no clock to stop for, so it skips the first three and runs `Auto.for_size`.
"""

from qap_jax.methods.auto.colony import Auto

__all__ = ["Auto"]
