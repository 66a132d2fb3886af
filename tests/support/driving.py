"""Ways to step into the driver, so that tests of its schedule do not depend on the machine's speed."""

from contextlib import contextmanager
from unittest.mock import patch

from qap_jax.run import hardware
from qap_jax.run.engine.clock import Clock
from qap_jax.run.engine.rounds import Rounds
from qap_jax.run.request import SavedChoices


def after_each_block(monkeypatch, action):
    """Call `action(rounds)` on the main thread whenever a block has been taken in."""
    note_block = Rounds.note_block

    def note_and_act(rounds, *arguments, **keywords):
        seconds = note_block(rounds, *arguments, **keywords)
        action(rounds)
        return seconds

    monkeypatch.setattr(Rounds, "note_block", note_and_act)


def fixed_stride(monkeypatch, moves=1):
    """Each round adds this much work to a lane, and at least one step."""
    monkeypatch.setattr(Rounds, "_stride", lambda *_, **__: moves)


def time_in_blocks(monkeypatch, blocks):
    """The time limit passes when so many blocks have been handed out. Gives the list of them, with their rounds."""
    handed, next_block = [], Rounds.next_block

    def counted(rounds, *arguments):
        if (block := next_block(rounds, *arguments)) is not None:
            handed.append((rounds, block))
        return block

    def seconds_left(_):
        # The last blocks are still carried out.
        return 0 if len(handed) >= blocks and not any(rounds.running for rounds, _ in handed) else 1e6

    monkeypatch.setattr(Rounds, "next_block", lambda *arguments: counted(*arguments) if len(handed) < blocks else None)
    monkeypatch.setattr(Clock, "seconds_left", property(seconds_left))
    return handed


@contextmanager
def a_gpu(*, is_asked_for=False, memory=2**32):
    """The driver sees a GPU, whose programs the CPU runs. If it `is_asked_for`, no work goes to the CPU beside it."""
    cpu = hardware.default()
    gpu = hardware.Processor(cpu.devices, True, memory, hardware.CALLS_ON_A_GPU)
    with (
        patch.object(hardware, "gpu", lambda: gpu),
        patch.object(hardware, "cpu", lambda: None if is_asked_for else cpu),
    ):
        yield gpu


def without_opening(monkeypatch):
    """`auto` begins with its colony, as it does when it resumes a checkpoint of format 3."""
    monkeypatch.setattr("qap_jax.run.driver.saved_choices", lambda _: SavedChoices(with_opening=False))
