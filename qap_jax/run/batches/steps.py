"""How a program's steps count as a run's iterations. The two are the same, except in `auto`'s opening."""

from typing import NamedTuple

import numpy as np

from qap_jax.run.request import MAX_ITERATIONS


class StepCount(NamedTuple):
    #: The steps in the stage's first iteration, and in each later one.
    first: int = 1
    later: int = 1
    #: The iterations that an earlier stage makes, and the most that this one does.
    earlier_iterations: int = 0
    most_iterations: int = MAX_ITERATIONS

    def needed_for(self, iterations: np.ndarray) -> np.ndarray:
        """Return the stage's steps in a run of so many iterations."""
        own = np.minimum(iterations - self.earlier_iterations, min(self.most_iterations, MAX_ITERATIONS // self.later))
        return np.where(own > 0, self.first + (own - 1) * self.later, 0)

    def completed_by(self, steps: np.ndarray) -> np.ndarray:
        """Return the run's whole iterations after so many steps."""
        return self.earlier_iterations + np.where(steps >= self.first, 1 + (steps - self.first) // self.later, 0)

    def containing(self, steps: np.ndarray) -> np.ndarray:
        """Return the iteration that each step is a part of. Step 0 is where the stage began."""
        return np.where(steps > 0, self.completed_by(steps - 1) + 1, self.earlier_iterations)
