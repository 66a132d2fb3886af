"""Damaged files raise InputError and nothing else. FUZZ_SECONDS makes each reader's test go on for so long."""

import faulthandler
import gzip
import io
import os
import random
import sys
import time
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest

from file_writers import BINARY_FILES, TEXT_FILES
from qap_jax.errors import InputError
from qap_jax.io import InputNote, check_solution, load
from qap_jax.io.tables.bulk import long_table
from qap_jax.problem import Problem

# A reader that takes so long on a few bytes hangs. The alarm ends even a regular expression that has run away.
HANG_SECONDS = 30
TABLES = [
    b"0,1,2,3\n1,0,4,5\n2,4,0,6\n3,5,6,0\n",
    b"Title\n;a;b;c\na;0;1,5;-\nb;;0;2\nc;3;;0\n",
    b"from\tto\tweight\na\tb\t1\nb\tc\t2.5\n",
    b"1 2 3\n2 3 1\n3 4 1\n1 4 2\n0 1 1\n",
    b"a b\nb c\n",
    b"bay,x,y\nA,0,0\nB,1,2\n",
    b"0\n1 0\n2 3 0\n",
    b",1,2\n1,0,5\n2,5,0\n",
    b"a b\na 0 1\nb 1 0\n",
    b",b,c,All,Note\na,1,2,3,new\nb,,4,4,\nAll,1,6,7,\n",
    b",a,b,c\na,M,A,E/1\nb,,M,X\nc,,,M\n",
    b"Source,Target,Id,trips,cost\n#a,b,1,2,3\nb,#a,2,inf,1\n",
    b"4 5\n0 1\n0 2\n1 2\n# c\n2 3\n3 0\n",
    b"Bay,Area,East,North\n,m2,m,m\nA,9,0,0\nB,7,1,2\n\n,P,Q\nP,0,1\n",
]
LONG_LISTS = [
    b"".join(row % (node, node * 7 % 31, node % 9) for node in range(40))
    for row in (b"%d,%d,%d\n", b"n%d a_rather_long_name_%d %d.5\n", b'"%d";"\xc3\xa9%d";-%d,25\n')
]
SAMPLE = np.array([[0, 2, 0, 1], [2, 0, 3, 0], [0, 3, 0, 0], [1, 0, 0, 0]])
OTHER_DIALECTS = {
    "json": [
        b"[[0, 1], [1, 2], [2, 3]]",
        b'{"coupling_map": [[0, 1, {"weight": 2}]], "n_qubits": 3}',
        b'{"A": [0, 1], "B": [2, 3]}',
    ],
    "pajek": [
        b'*Vertices 2\n*Arcs :1 "a"\n1 2\n*Edges\n2: 2 1 3\n',
        b"*Network x\n*Vertices 2\n*Arcslist\n1 2 2\n*Matrix\n0 1\n2 0\n*Vector\n",
    ],
    "metis": [b"% c\n3 2 11\n5 2 1\n5 1 1 3 4\n5 2 4\n"],
    "leda": [b"LEDA.GRAPH\nstring\nint\n-2\n3\n|{a}|\n|{b}|\n|{}|\n2\n1 2 0 |{5}|\n2 3 0 |{7}|\n"],
    "dimacs": [b"c a\np edge 3 2\ne 1 2\ne 2 3\n", b"p sp 3 3\nn 1 s\na 1 2 5\na 2 3 7.5\na 3 1 1\n"],
    "sif": [b"a\tpp\tb\nb\tpp\tc\td\nc\tpd\ta\nd\tpp\ta\nalone\n", b"a pp b\nb pp c\nc pp a\n"],
    "konect": [b"% bip unweighted\n% 3 2 2\n1 1\n1 2\n2 2\n", b"% sym positive\n1 2 5 99\n2 3 1.5 98\n3 1 2 7\n"],
}
BASKETS = [b"order,sku\n1,a\n1,b\n2,b\n2,c\n", b"Qty;Item;Order\n1;7;x\n2;8;x\n"]
LAYERS = [b"from,to,type,w\na,b,rail,2\nb,c,bus,3\n", b'[{"from": 1, "to": 2, "type": 0}]']
INSTANCES = [b"2 9\n0 1\n1 0\n\n0 2\n2 0\n"]
SOLUTIONS = [
    b"2 4\n2 1\n",
    b'item,location\n"a",0\n"b",1\n',
    b'[{"format_version": 1, "cost": 4, "assignment": [1, 0], "placement": {"a": 1, "b": 0}}]',
]
PIECES = [
    *(bytes([byte]) for byte in b",,;;\t  \n\n\n\r\"'-.#x01239ea[]{}:\0\xff"),
    *(
        b"nan",
        b"inf",
        b"%",
        b"*",
        b"<",
        b"=",
        b"true",
        b"[]",
        b"{}",
        b"1e999",
        b"9" * 25,
        b"Total",
        b"null",
        b"sep=",
        b"\xef\xbb\xbf",
        "²".encode(),
        "٣".encode(),
    ),
]
PROBLEM = Problem([[0, 1], [1, 0]], [[0, 2], [2, 0]], items=["a", "b"])


def damaged(data, rng):
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(data) + 1)
        data = (
            data[:start] + b"".join(rng.choices(PIECES, k=rng.randrange(3))) + data[start + rng.choice([0, 1, 1, 6]) :]
        )
    return data


def binary_sample(rng):
    buffer = io.BytesIO()
    if rng.random() < 0.5:
        np.save(buffer, np.eye(2))
        return damaged(buffer.getvalue(), rng)
    with zipfile.ZipFile(io.BytesIO(WORKBOOK)) as old, zipfile.ZipFile(buffer, "w") as new:
        victim = rng.choice([name for name in old.namelist() if "sheet" in name or "workbook" in name])
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if name == victim else old.read(name))
    return buffer.getvalue() if rng.random() < 0.7 else damaged(WORKBOOK, rng)


def workbook():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in [[None, "a", "b"], ["a", 0, 1.5], ["b", 2, 0]]:
        book.active.append(row)
    book.save(buffer)
    return buffer.getvalue()


def any_format(rng):
    return rng.choice([None, None, None, "matrix", "named", "edges", "pivot"])


def samples_of(*kinds):
    contents = [(TEXT_FILES | BINARY_FILES)[kind](SAMPLE, "abcd") for kind in kinds]
    return [content.encode() if isinstance(content, str) else content for content in contents]


def in_any_role(path, rng):
    role = rng.choice(["flow", "flow", "distance", "topology", "linear", "coordinates"])
    others = {"flow": {"grid": "9x9"}, "linear": {"flow": SAMPLE, "grid": "2x2"}}.get(role, {"flow": [[1]]})
    return load(**{role: path}, **others, maximize=rng.random() < 0.3)


def with_any_option(path, rng):
    options = [
        {"flow_range": rng.choice(["A1:C3", "B2:D", "2:4"])},
        {"flow_weight": rng.choice(["none", "3", "trips*cost"])},
        {"flow_format": rng.choice(["counted", "metis"])},
        {"comments": rng.random() < 0.5},
        {"ratings": "X=1.5"},
    ]
    return load(flow=path, grid="3x3", **rng.choice(options))


def as_a_long_list(path, rng):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"LONG_LINES": 20, "END_LINES": 6, "FEWEST_END_ROWS": 4, "CHUNK_CHARACTERS": 60}.items():
            patch.setattr(long_table, name, value)
        return load(flow=path, grid="9x9")


def as_it_is_or_repacked(path, rng):
    """A checksum would catch all damage to an archive, so half the time it is its arrays that are damaged."""
    if rng.random() < 0.5:
        with zipfile.ZipFile(io.BytesIO(samples_of("npz")[0])) as old, zipfile.ZipFile(path, "w") as new:
            victim = rng.choice(old.namelist())
            for name in old.namelist():
                new.writestr(name, damaged(old.read(name), rng) if name == victim else old.read(name))
    return in_any_role(path, rng)


WORKBOOK = workbook()
READERS = {
    "flow": (TABLES, lambda path, rng: load(flow=path, grid="3x3", flow_format=any_format(rng))),
    "distance": (TABLES, lambda path, rng: load(flow=[[1]], distance=path, maximize=rng.random() < 0.3)),
    "coordinates": (TABLES, lambda path, rng: load(flow=[[1]], coordinates=path)),
    "linear": (TABLES, lambda path, rng: load(flow=np.eye(2), grid="1x2", linear=path, linear_format=any_format(rng))),
    "instance": (INSTANCES, lambda path, rng: load(path)),
    "solution": (SOLUTIONS, lambda path, rng: check_solution(path, PROBLEM)),
    "options": (TABLES, with_any_option),
    "any table": (
        TABLES,
        lambda path, rng: READERS[rng.choice(["flow", "distance", "linear", "options"])][1](path, rng),
    ),
    "long": (LONG_LISTS, as_a_long_list),
    "json": (samples_of("node-link", "records", "json lines", "json columns") + OTHER_DIALECTS["json"], in_any_role),
    "pajek": (samples_of("pajek") + OTHER_DIALECTS["pajek"], in_any_role),
    "metis": (samples_of("metis") + OTHER_DIALECTS["metis"], in_any_role),
    **{kind: (OTHER_DIALECTS[kind], in_any_role) for kind in ("leda", "dimacs", "sif", "konect")},
    "baskets": (BASKETS, lambda path, rng: load(flow=path, grid="9x9", flow_format="baskets")),
    "layers": (LAYERS, lambda path, rng: load(flow=path, distance=path, maximize=True, layer="type")),
    "attributes": (samples_of("networkx"), in_any_role),
    "market": (samples_of("matrix market", "dense matrix market"), in_any_role),
    "networkx": (samples_of("graphml", "gexf", "gml"), in_any_role),
    "packed": ([*samples_of("npz", "dense npz"), gzip.compress(TABLES[0], mtime=0)], as_it_is_or_repacked),
    "binary": (None, lambda path, rng: load(flow=path, grid="3x3")),
}


@pytest.fixture(autouse=True)
def no_alarm_is_left():
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.mark.filterwarnings("ignore:Reading `.npy`", "ignore::SyntaxWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(("seed", "rounds"), [(0, 600)])
@pytest.mark.parametrize("kind", READERS)
def test_only_our_own_error(tmp_path, kind, seed, rounds):
    (samples, reader), rng, outcomes = READERS[kind], random.Random(seed), set()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNote)
        end = time.monotonic() + float(os.environ.get("FUZZ_SECONDS", 0))
        while (rounds := rounds - 1) > 0 or time.monotonic() < end:
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True, file=sys.__stderr__)
            (tmp_path / "file").write_bytes(damaged(rng.choice(samples), rng) if samples else binary_sample(rng))
            try:
                reader(tmp_path / "file", rng)
                outcomes.add("read")
            except InputError as error:
                outcomes.add("refused" if str(tmp_path) in str(error) else f"refused without the file's name: {error}")
    assert outcomes == {"read", "refused"}
