"""Random problems, and answers to them in plain Python and NumPy that share no code with the package."""

import itertools

import numpy as np

import qap_jax as qap

KINDS = ["symmetric", "flow asymmetric", "distance asymmetric", "asymmetric", "everything"]
# The largest entry, for each of the table's three types. The first passes 2²⁴ in its costs, the second 2⁵³.
SCALES = {"int32": 2000, "int64": 2**26, "float64": 1.0}


def random_problem(n, kind="symmetric", dtype="int32", seed=0):
    """The kind "everything" has diagonals, negative entries, a linear term, pins, and fewer items than locations."""
    rng = np.random.default_rng(seed)
    everything = kind == "everything"

    def matrix(rows, columns, symmetric=False):
        values = rng.uniform(-everything, 1, (rows, columns)) * SCALES[dtype]
        values = values if dtype == "float64" else values.astype(np.int64)
        values = np.triu(values, 1) + np.triu(values, 1).T if symmetric else values
        return values if everything else values * (1 - np.eye(rows, dtype=values.dtype))

    m = n - 2 if everything else n
    flow = matrix(m, m, kind in ("symmetric", "distance asymmetric"))
    distance = matrix(n, n, kind in ("symmetric", "flow asymmetric"))
    if everything:
        return qap.Problem(flow, distance, matrix(m, n), pins={3: 1, 0: 4})
    return qap.Problem(flow, distance)


def cost(problem, assignment):
    """In Python's own numbers. An item at -1, or beyond the real locations, is not placed."""
    flow, distance = problem.flow.tolist(), problem.distance.tolist()
    placed = [(i, int(at)) for i, at in enumerate(assignment[: len(flow)]) if 0 <= at < len(distance)]
    total = sum(flow[i][j] * distance[a][b] for i, a in placed for j, b in placed)
    return total if problem.linear is None else total + sum(problem.linear[i, a].item() for i, a in placed)


def swapped(assignment, r, s):
    result = np.array(assignment)
    result[[r, s]] = result[[s, r]]
    return result


def free_pairs(problem):
    return list(itertools.combinations([i for i in range(problem.size) if i not in problem.pins], 2))


def optimum(problem):
    size, m, n = problem.size, problem.n_items, problem.n_locations
    places = np.array(list(itertools.permutations(range(size), m)))
    for item, location in problem.pins.items():
        places = places[places[:, item] == location]
    if problem.allowed is not None:
        allowed = np.pad(problem.allowed, ((0, 0), (0, size - n)), constant_values=True)
        places = places[allowed[np.arange(m), places].all(axis=1)]
    distance = np.pad(problem.distance, (0, size - n))
    costs = (problem.flow * distance[places[:, :, None], places[:, None, :]]).sum(axis=(1, 2))
    if problem.linear is not None:
        costs = costs + np.pad(problem.linear, ((0, 0), (0, size - n)))[np.arange(m), places].sum(axis=1)
    return (costs.max() if problem.maximize else costs.min()).item()


def is_local_optimum(problem, assignment, slack=0):
    full = [*assignment, *sorted(set(range(problem.size)) - set(assignment.tolist()))]
    here = cost(problem, full)
    return all(cost(problem, swapped(full, r, s)) >= here - slack for r, s in free_pairs(problem))


def same_runs(first, second):
    return np.array_equal(first.run_assignments, second.run_assignments) and np.array_equal(
        first.run_costs, second.run_costs
    )


def same_checkpoints(first, second):
    """In all but the clock's readings."""
    with np.load(first) as one, np.load(second) as other:
        names = [name for name in one if name != "header" and not name.endswith("seconds")]
        return list(one) == list(other) and all(np.array_equal(one[name], other[name]) for name in names)
