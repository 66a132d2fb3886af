"""Stops all of a job's runs, in whichever process they are, once one of them has met the job's target or bound."""

import numpy as np

from qap_jax.run.batches.batch import Batch


class SharedGoals:
    """The jobs that have met their goals. They are posted as a hexadecimal number that has a bit for each job."""

    def __init__(self, batches: list[Batch]) -> None:
        self._batches = [batch for batch in batches if batch.runs > 1 and not batch.is_experiment]
        self._borders = np.cumsum([0, *(len(batch.numbers) for batch in self._batches)]).tolist()
        self._met_elsewhere = np.zeros(self._borders[-1], bool)

    def exchange(self, told: str) -> str:
        """Stop the jobs that this process has been `told` of, and return those whose goal it has met itself."""
        jobs, bits = self._borders[-1], int(told, 16)
        length = -(-jobs // 8)
        if jobs == 0 or bits.bit_length() > 8 * length:  # Then process 0 has other jobs, and will refuse.
            return "0"
        is_told = np.unpackbits(np.frombuffer(bits.to_bytes(length), np.uint8), count=jobs).astype(bool)
        reached = np.concatenate([batch.reached for batch in self._batches])
        self._met_elsewhere |= is_told & ~reached
        for batch, own_part in zip(self._batches, self._by_batch(is_told), strict=False):
            batch.reached |= own_part
        return np.packbits(reached & ~self._met_elsewhere).tobytes().hex()

    def forget_others(self) -> None:
        """Unmark the goals that were met elsewhere, as the answer may have been lost. Merging it marks them again."""
        for batch, met_elsewhere in zip(self._batches, self._by_batch(self._met_elsewhere), strict=False):
            batch.reached &= ~met_elsewhere
            batch.refresh_bests(np.arange(batch.size))

    def _by_batch(self, by_job: np.ndarray) -> list[np.ndarray]:
        return np.split(by_job, self._borders[1:-1])
