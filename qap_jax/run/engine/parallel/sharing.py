"""Whether one run is faster on several cores. Waking a thread takes from 50 µs to 1 ms, so that is measured."""

# An iteration shorter than the first is never shared, and one longer than the second always is.
_HOPELESS_SECONDS, _SURE_SECONDS = 0.0012, 0.004
#: From this length on, an iteration's ants are dealt out to all cores. Those of a shorter one are split between two.
LONG_ITERATION_SECONDS = 0.02
# A block shorter than this does not repay starting a second thread and making its arrays.
_SHORTEST_SHARED_BLOCK = 0.01
# Until both ways have been tried, an iteration of this length is expected to gain.
_LIKELY_SECONDS = 0.002
# One block in so many goes the way that seems slower, and a way's pace keeps this much of its record.
_BLOCKS_PER_TRIAL, _RECORD_KEPT = 10, 0.6


class Sharing:
    def __init__(self) -> None:
        self._moves_per_second: dict[bool, float] = {}
        self._warm: set[bool] = set()
        self._blocks = 0

    def pays(self, iteration_seconds: float, iterations: int) -> bool:
        """Whether to share the next block, which has so many iterations that take so long on one core."""
        if iteration_seconds * iterations < _SHORTEST_SHARED_BLOCK:
            return False
        if not _HOPELESS_SECONDS < iteration_seconds < _SURE_SECONDS:
            return iteration_seconds >= _SURE_SECONDS
        self._blocks += 1
        paces = self._moves_per_second
        if not paces:
            return iteration_seconds > _LIKELY_SECONDS
        if len(paces) == 1:
            return True not in paces
        return (paces[True] > paces[False]) != (self._blocks % _BLOCKS_PER_TRIAL == 0)

    def note(self, shared: bool, moves: float, seconds: float) -> None:
        """A block made so many `moves` in so many `seconds` by the wall clock."""
        pace = moves / seconds
        # A way's first block also starts threads and makes their arrays.
        if shared not in self._warm:
            self._warm.add(shared)
            return
        self._moves_per_second[shared] = (
            _RECORD_KEPT * self._moves_per_second.get(shared, pace) + (1 - _RECORD_KEPT) * pace
        )
