"""Checks that all processes were asked for the same search, since they share its runs. Time limits may differ."""

import hashlib
import json
import os
from collections.abc import Sequence

from qap_jax.problem.identity import form_digests
from qap_jax.run.batches.batch import Batch, jobs_in_order
from qap_jax.run.request import Request
from qap_jax.run.storage.checkpoint import job_descriptions

#: Each fact's name, with its hash and its text. The text is None if it is too long to show.
Facts = dict[str, list[str | None]]

_MOST_NAMED = 4
_LONGEST_SHOWN = 40
# These are the parts of a problem that `form_digests` hashes, in its order.
_PROBLEM_PARTS = "flow matrix", "distance matrix", "linear term", "forbidden pairs", "capacities or further layers"
# The hashes are short, since every status carries them all, and they need only tell honest mistakes apart.
_DIGEST_LENGTH = 16


def facts_of(batches: list[Batch], request: Request) -> Facts:
    """Describe a call, under names that a message can show."""
    jobs = jobs_in_order(batches)
    digests = {problem: form_digests(problem) for problem in {job.problem for job in jobs}}
    described = job_descriptions(jobs)
    shown = {
        "the number of problems or cells": len(jobs),
        "whether it is a sweep": request.experiment,
        "the number of runs": request.runs,
        "the seed": request.seed,
        "the pins": _one_or_each([sorted(job.problem.pins.items()) for job in jobs]),
        "whether to maximize": _one_or_each([bool(job.problem.maximize) for job in jobs]),
        "the iterations": _one_or_each([job.iterations or request.iterations for job in jobs]),
        "the target": _one_or_each([job.target for job in jobs]),
        "whether there is a time limit or a deadline": request.timed,
        "whether there is a checkpoint": request.checkpoint is not None,
        "whether they see the checkpoint, which must be on a file system that all share": bool(
            request.checkpoint and os.path.exists(request.checkpoint)
        ),
        "how many answers to keep": request.keep,
        "the method": _one_or_each([method["method"] for method in described["methods"]]),
    }
    only_hashed = {
        **{f"the {part}": [digests[job.problem][place] for job in jobs] for place, part in enumerate(_PROBLEM_PARTS)},
        "the method's parameters, or the kind of device that sets its width": described["methods"],
        "the start or the prior": [described["starts"], described["priors"]],
    }
    facts: Facts = {}
    for name, value in (shown | only_hashed).items():
        text = json.dumps(value, default=str)
        facts[name] = [_digest(text.encode()), text if name in shown and len(text) <= _LONGEST_SHOWN else None]
    return facts


def difference(first: Facts, other: Facts, process: int) -> str | None:
    """Return a message if the facts of process 0 and of another `process` differ."""
    differences = []
    for name in first:
        if first[name] != other[name]:
            texts = first[name][1], other[name][1]
            differences.append(name if None in texts else f"{name} ({texts[0]} and {texts[1]})")
    if not differences:
        return None
    named = "; in ".join(differences[:_MOST_NAMED])
    return f"processes 0 and {process} differ in {named}. All need the same command and files"


def _one_or_each(values: Sequence[object]) -> object:
    """Return the one value that all jobs have, which is short enough to show, or else the whole list."""
    return values[0] if values and all(value == values[0] for value in values) else values


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:_DIGEST_LENGTH]
