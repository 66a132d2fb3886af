"""Writes a square matrix with names in every format that is read, where possible through the format's usual writer."""

import io
import json

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import scipy.io
import scipy.sparse as sp


def xlsx(**sheets):
    book = openpyxl.Workbook()
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for line in content.splitlines():
            sheet.append([int(cell) if cell.isdigit() else cell or None for cell in line.split(",")])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def saved(write, *arguments, **options):
    buffer = io.BytesIO()
    write(buffer, *arguments, **options)
    return buffer.getvalue()


def by_networkx(write, **options):
    return lambda matrix, names: saved(lambda file: write(graph(matrix, names), file, **options))


def records(matrix, names):
    return [(names[i], names[j], matrix[i, j].item()) for i, j in np.argwhere(matrix)]


def graph(matrix, names):
    result = nx.Graph() if np.array_equal(matrix, matrix.T) else nx.DiGraph()
    result.add_nodes_from(names)
    result.add_weighted_edges_from(records(matrix, names))
    return result


def edge_frame(matrix, names):
    return pd.DataFrame(records(matrix, names), columns=["source", "target", "weight"])


def node_link(matrix, names):
    network = graph(matrix, names)
    links = [{"source": a, "target": b, **attributes} for a, b, attributes in network.edges(data=True)]
    return json.dumps({"directed": network.is_directed(), "nodes": [{"id": name} for name in names], "links": links})


def metis(matrix, _):
    lines = [" ".join(f"{j + 1} {row[j]}" for j in np.flatnonzero(row)) for row in matrix]
    return "\n".join([f"{len(matrix)} {np.count_nonzero(matrix) // 2} 001", *lines]) + "\n"


def counted(matrix, _):
    lines = [f"{i + 1} {j + 1} {matrix[i, j]}\n" for i, j in np.argwhere(matrix)]
    return "".join([f"{len(matrix)} {len(lines)}\n", *lines])


def pivot(matrix, names, **options):
    return edge_frame(matrix, names).pivot_table("weight", "source", "target", "sum", **options)


def chart(matrix, names):
    return pd.DataFrame(matrix, names, names)


def marked(matrix, names):
    cells = matrix.astype(object)
    np.fill_diagonal(cells, "M")
    return chart(cells, names)


def workbook(frame):
    return saved(frame.to_excel, engine="openpyxl")


#: Each gives a frame, which may be saved with any separator and decimal mark. True if its index is saved too.
TABLES = {
    "chart": (chart, True),
    "blanks": (lambda matrix, names: chart(matrix, names).replace(0, np.nan), True),
    "marked diagonal": (marked, True),
    "remarks": (lambda matrix, names: chart(matrix, names).assign(Status="to be checked"), True),
    "pivot": (pivot, True),
    "pivot with totals": (lambda matrix, names: pivot(matrix, names, margins=True, fill_value=0), True),
    "edges": (edge_frame, False),
    "edges with an index": (edge_frame, True),
    "edges with ids": (lambda matrix, names: edge_frame(matrix, names).rename_axis("Id").assign(Type="Directed"), True),
}
TEXT_FILES = {
    "networkx": by_networkx(nx.write_edgelist, delimiter="\t"),
    "graphml": by_networkx(nx.write_graphml),
    "gml": by_networkx(nx.write_gml),
    "gexf": by_networkx(nx.write_gexf),
    "pajek": by_networkx(nx.write_pajek),
    "node-link": node_link,
    "records": lambda matrix, names: edge_frame(matrix, names).to_json(orient="records"),
    "json lines": lambda matrix, names: edge_frame(matrix, names).to_json(orient="records", lines=True),
    "json columns": lambda matrix, names: edge_frame(matrix, names).to_json(),
    "json rows": lambda matrix, names: json.dumps(records(matrix, names)),
    "matrix market": lambda matrix, _: saved(scipy.io.mmwrite, sp.coo_array(matrix)),
    "dense matrix market": lambda matrix, _: saved(scipy.io.mmwrite, matrix),
    "metis": metis,
    "counted": counted,
}
BINARY_FILES = {
    "npy": lambda matrix, _: npy(matrix),
    "npz": lambda matrix, _: saved(sp.save_npz, sp.csc_array(matrix)),
    "dense npz": lambda matrix, _: saved(np.savez_compressed, matrix),
}
#: These keep the order of the rows, and not their names.
NAMELESS = {"matrix market", "dense matrix market", "metis", "counted", *BINARY_FILES}
