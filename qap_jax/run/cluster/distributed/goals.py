"""A job's first run to meet its goal stops the job's other runs, in whichever process they are."""

import numpy as np

from qap_jax.run.batches.batch import Batch


class SharedGoals:
    """Processes tell each other of them as a hexadecimal number, with a bit for each job of each batch in turn."""

    def __init__(self, batches: list[Batch]) -> None:
        self._batches = [batch for batch in batches if batch.runs > 1 and not batch.runs_stop_alone]
        self._borders = np.cumsum([0, *(len(batch.numbers) for batch in self._batches)]).tolist()
        self._met_elsewhere = np.zeros(self._borders[-1], bool)

    def exchange(self, told: str) -> str:
        """Stop the jobs that this process has been `told` of, and give those whose goal it has met itself."""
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
        """A process may have been lost with the answer that met a goal. Merging its runs marks the goal again."""
        for batch, met_elsewhere in zip(self._batches, self._by_batch(self._met_elsewhere), strict=False):
            batch.reached &= ~met_elsewhere
            batch.take_stock(np.arange(batch.size))

    def _by_batch(self, by_job: np.ndarray) -> list[np.ndarray]:
        return np.split(by_job, self._borders[1:-1])
