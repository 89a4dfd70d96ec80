"""Several chunks in one message, since a quick design's chunk costs little more to run than to send."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from engine.simulation import Chunk, Tally, run_chunk

_SECONDS_A_BATCH = 0.25
_LARGEST_BATCH = 20


class TallyBatch(NamedTuple):
    # Unmerged, so that the result does not depend on how the chunks were batched.
    tallies: list[Tally]
    seconds: float

    @property
    def fitting_size(self) -> int:
        """How many such chunks to send next."""
        fitting = _SECONDS_A_BATCH * len(self.tallies) / max(self.seconds, 1e-6)
        return min(max(int(fitting), 1), _LARGEST_BATCH)


def run_batch(chunks: Sequence[Chunk]) -> TallyBatch:
    began = time.thread_time()
    return TallyBatch([run_chunk(chunk) for chunk in chunks], time.thread_time() - began)
