"""Refuses to search in a forked copy of a process that has used JAX, where the first call would wait for ever."""

import os
import sys

_was_forked_after_jax_started = False


def refuse_if_forked() -> None:
    """Raise an error if JAX had started in the process from which this one was forked."""
    if _was_forked_after_jax_started:
        raise RuntimeError(
            "this process was forked from one that had already used JAX, whose threads do not survive a fork. "
            "Start the workers with multiprocessing.get_context('spawn'), or give all the problems to solve_many"
        )


def _after_fork() -> None:
    global _was_forked_after_jax_started
    # JAX's own test for this takes a lock, which another thread may have held at the fork.
    _was_forked_after_jax_started = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
