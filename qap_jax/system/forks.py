"""Refusing to search in a forked copy of a process that has used JAX, where the first call would wait for ever."""

import os
import sys

_lost_jaxs_threads = False


def refuse_if_forked() -> None:
    if _lost_jaxs_threads:
        raise RuntimeError(
            "this process was forked from one that had already used JAX, whose threads do not survive a fork. "
            "Start the workers with multiprocessing.get_context('spawn'), or give all the problems to solve_many"
        )


def _after_fork() -> None:
    global _lost_jaxs_threads
    # JAX's own test for this takes a lock, which another thread may have held at the fork.
    _lost_jaxs_threads = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def watch() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_after_fork)
