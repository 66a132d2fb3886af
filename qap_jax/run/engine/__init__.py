"""Runs a call's batches on the devices of this process. `qap_jax.run` defines the words.

The main thread decides what is done next. `schedule.py` chooses a batch, `batch_search.py` knows that batch's stage,
and `rounds.py` chooses a chunk of the stage and the length of its block. `clock.py` says when to stop, `progress.py`
shows how far the search is, and `one_process.py` stands in for the other processes of a cluster.

A worker thread carries each block out. `runner.py` picks a device, `chunks.py` puts the chunk's arrays there, and
`calls.py` calls the program. If there are cores to spare, `core_sharing.py` spreads one run's ants over them.

Other threads compile meanwhile. `compiler_queue.py` starts them, `loading.py` finds or compiles a program, and
`memory.py` makes it fit a GPU. Under a deadline, `fallback.py` searches in the place of a program that is not ready.
"""
