"""Hosts share one search's runs, so all must have been asked for the same search."""

import hashlib
import json
import os
from typing import Any

from qap_jax.parameters import describe
from qap_jax.problem.identity import form_digests
from qap_jax.run.batches.batch import Batch, jobs_in_order
from qap_jax.run.request import Job, Request

#: By name, a hash of each fact, and its value if that is short enough to show.
Facts = dict[str, list[Any]]

_MOST_NAMED = 4
_LONGEST_SHOWN = 40
# Each status carries all the hashes, and they need only tell honest mistakes apart.
_DIGESTED = "flow matrix", "distance matrix", "linear term", "forbidden pairs", "capacities or further layers"
_DIGEST_LENGTH = 16


def difference(first: Facts, other: Facts, process: int) -> str | None:
    """A message if the facts of process 0 and of another differ. Their limits in seconds may."""
    if not (
        differences := [_difference(name, first[name], other[name]) for name in first if first[name] != other[name]]
    ):
        return None
    named = "; in ".join(differences[:_MOST_NAMED])
    return f"processes 0 and {process} differ in {named}. All need the same command and files"


def _difference(name: str, first: list[Any], other: list[Any]) -> str:
    shown = first[1], other[1]
    return name if None in shown else f"{name} ({shown[0]} and {shown[1]})"


def facts_of(batches: list[Batch], request: Request) -> Facts:
    jobs = jobs_in_order(batches)
    digests = {problem: form_digests(problem) for problem in {job.problem for job in jobs}}
    methods = {id(job.method): describe(job.method) for job in jobs}
    shown: dict[str, Any] = {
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
        "the method": _one_or_each([methods[id(job.method)]["method"] for job in jobs]),
    }
    hashed: dict[str, Any] = {
        f"the {name}": [digests[job.problem][place] for job in jobs] for place, name in enumerate(_DIGESTED)
    }
    hashed["the method's parameters, or the kind of device that sets its width"] = [
        methods[id(job.method)] for job in jobs
    ]
    hashed["the start or the prior"] = list(map(_start_and_prior, jobs))
    texts = {name: json.dumps(value, default=str) for name, value in (shown | hashed).items()}
    return {
        name: [_digest(text.encode()), text if name in shown and len(text) <= _LONGEST_SHOWN else None]
        for name, text in texts.items()
    }


def _one_or_each(values: list[Any]) -> Any:
    return values[0] if values and all(value == values[0] for value in values) else values


def _start_and_prior(job: Job) -> list[str | None]:
    return [None if array is None else _digest(array.tobytes()) for array in (job.start, job.prior)]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:_DIGEST_LENGTH]
