"""The driver, which runs a method on this machine's devices or on other machines, within limits of time and work.

A call of `solve` passes once through these parts, and `driver.py` takes it through them. `request.py` checks the
arguments. `planning/` chooses each problem's method, encodes the problem as arrays, and groups the results into
`batches/`, which hold all that the host knows of the search. `program/` is the one function that is compiled, and
`engine/` calls it again and again on the devices until the work is done or the time is up. `storage/` saves and resumes
the batches, and `cluster/` shares them among several processes. `qap_jax.api` then reads the results from the batches.

The driver uses these words:

- A *job* is one problem under one method. It gives one result.
- A *lane* is one run of one job.
- A *batch* is the lanes that can use the same compiled programs. What the manual calls a batch may be several.
- A *stage* is the part of a batch's runs that one program makes. `auto` has two, its opening and its colony.
- A *step* is one iteration of a stage's method. Work is counted in *moves*, which are the swaps of a local search.
- A *chunk* is those of a stage's lanes that go through the program together.
- A *block* is the work that one thread does on one chunk at a time, in one or more calls of the compiled function of
  that name. It usually takes up to 40 ms, and longer if the problem is large or a step is long.
- A *turn* is the time that something gets before another goes on: a chunk in a round, one of the two paths in a race,
  or a shard on an executor's worker.
- A *round* gives each chunk of a stage a turn, and brings all its lanes to the same amount of work.

A run depends only on its problem, its method, the seed and its number. So the way in which the work is cut up, and the
process that does it, change only how far a run gets in the time. docs/batches.md lists the few exceptions under "What a
result depends on", such as a GPU's rounding of floats.
"""
