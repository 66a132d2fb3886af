"""Reads order lines, as rows of a group and an item, into flows between the items that share a group."""

import re

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edge_layout import EdgeLayout
from qap_jax.io.graphs.edge_tables import read_pairs
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.graphs.nodes import cleaned, nodes_among
from qap_jax.io.notes import note
from qap_jax.io.tables import titles
from qap_jax.io.tables.table import Row, Table
from qap_jax.problem.limits import MAX_ENTRIES, check_entries
from qap_jax.problem.matrices.sparse import from_entries
from qap_jax.problem.names import listing, quote

_SUFFIX = r"s?( ?(id|no|nr|number|code|name))?"
_GROUP = re.compile(rf"(.* )?(order|basket|invoice|transaction|group|cart|ticket|receipt|pick ?list|auftrag){_SUFFIX}")
_ITEM = re.compile(rf"(.* )?(sku|product|item|article|artikel|stock|material|part|member){_SUFFIX}")
# Pairs are counted before repeated ones are added up, so there may be more than a matrix can store.
_MOST_PAIRS = 10 * MAX_ENTRIES


def read_baskets(table: Table) -> EdgeList:
    """Each two items of a group add 1 to their flow, from the earlier item to the later."""
    from scipy.sparse import triu

    source, pairs = table.source, read_pairs(table, _layout(table))
    names = np.array(cleaned(list(pairs.spellings)), object)
    if (is_missing := (names == "")[pairs.ends]).any():
        line, end = divmod(int(is_missing.argmax()), 2)
        raise pairs.error(f"the {'item' if end else 'group'} is missing", line, end)
    used, first_lines, item_of_line = np.unique(pairs.ends[:, 1], return_index=True, return_inverse=True)
    by_appearance = np.argsort(first_lines)
    items, indices = nodes_among(names[used[by_appearance]].tolist(), source, distinct=False)
    item_of_line = indices[np.argsort(by_appearance)][item_of_line]
    groups, group_of_line = np.unique(pairs.ends[:, 0], return_inverse=True)

    # An item that a group lists twice is in it once.
    holds = from_entries(group_of_line, item_of_line, np.ones(len(item_of_line), np.int64), (len(groups), len(items)))
    holds.data[:] = 1
    sizes = np.diff(holds.indptr).astype(np.int64)
    if sizes @ sizes > _MOST_PAIRS:
        raise source.error(
            f"its groups make {sizes @ (sizes - 1) // 2:,} pairs of items, which is too many; the "
            f"largest, {quote(names[groups[sizes.argmax()]])}, has {sizes.max():,} items"
        )
    flow = triu(holds.T @ holds, 1, format="csr")
    check_entries(flow.nnz, source.name)
    note(f"{source} was read as {len(groups)} groups among {len(items)} items; each pair in a group adds 1")
    return EdgeList(source, flow.sorted_indices(), items, items, directed=True)


def _layout(table: Table) -> EdgeLayout:
    rows = table.filled_rows
    first, width = rows[0], max(row.extent for row in rows)
    groups, items = (_column_called(kind, first, table) for kind in (_GROUP, _ITEM))
    columns = [first.margin, first.margin + 1]
    if groups is not None and items is not None:
        columns = [groups, items]
    elif width - first.margin != 2:
        cause = f"expected a group and an item in each row, but found {width - first.margin} columns"
        raise table.error(f"{cause}; title the two 'order' and 'item'", first)
    if not _is_header(table, rows, columns):
        return EdgeLayout(rows, None, columns, [], width)
    if len(rows) == 1:
        raise InputError(f"{table.source} has a header, but no rows below it")
    if unused := [title for column, title in enumerate(first.cells()) if title and column not in columns]:
        table.note(f"the columns {listing(unused)} were left out", first)
    return EdgeLayout(rows[1:], first, columns, [], width)


def _column_called(kind: re.Pattern[str], header: Row, table: Table) -> int | None:
    """The first column of this kind. "Product id" and "product name" say the same, but "item" and "part" may not."""
    matches = enumerate(kind.fullmatch(titles.plain(title)) for title in header.cells())
    fitting = {column: match.group(1, 2) for column, match in matches if match}
    if len(set(fitting.values())) > 1:
        doubt = f"it is not clear which of {listing(list(map(header.cell, fitting)))} is meant"
        raise table.error(f"{doubt}; remove the others, or give them other titles", header)
    return min(fitting, default=None)


def _is_header(table: Table, rows: list[Row], columns: list[int]) -> bool:
    """Whether the first row holds two words that never come again. If it is data after all, it adds no flow."""
    group, item = (rows[0].cell(column) for column in columns)
    if table.holds_any(rows[1:], columns, [group, item]) or group.isdecimal() or item.isdecimal():
        return False
    if not (titles.says(_GROUP, group) or titles.says(_ITEM, item)):
        table.note(f"{listing([group, item])} was read as a header", rows[0])
    return True
