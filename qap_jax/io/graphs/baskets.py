"""Reads order lines, as rows of a group and an item, into flows between the items that share a group."""

import re

import numpy as np

from qap_jax.errors import InputError
from qap_jax.io.graphs.edge_layout import EdgeLayout
from qap_jax.io.graphs.edge_tables import listed_pairs
from qap_jax.io.graphs.edges import EdgeList
from qap_jax.io.graphs.nodes import cleaned, nodes_among
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.io.tables import titles
from qap_jax.io.tables.outline import filled_rows
from qap_jax.io.tables.table import Row, Table
from qap_jax.problem.arrays import Matrix
from qap_jax.problem.limits import MAX_ENTRIES, check_entries
from qap_jax.problem.matrices.sparse import from_entries
from qap_jax.problem.names import listing, quote

_SUFFIX = r"s?( ?(id|no|nr|number|code|name))?"
_GROUP = re.compile(rf"(.* )?(order|basket|invoice|transaction|group|cart|ticket|receipt|pick ?list|auftrag){_SUFFIX}")
_ITEM = re.compile(rf"(.* )?(sku|product|item|article|artikel|stock|material|part|member){_SUFFIX}")
# Pairs are counted before repeated ones are added up, so there may be more than a matrix can store.
_MOST_PAIRS = 10 * MAX_ENTRIES


def read_baskets(table: Table, source: Source) -> EdgeList:
    """Each two items of a group add 1 to their flow, from the earlier item to the later."""
    from scipy.sparse import triu

    pairs = listed_pairs(table, _layout(table), source)
    names = np.array(cleaned(list(pairs.spellings)), object)
    for line, end in np.argwhere((names == "")[pairs.ends])[:1].tolist():
        raise InputError(f"{pairs.place(line, end)}: {('the group', 'the item')[end]} is missing")
    used, first_lines, item_of_line = np.unique(pairs.ends[:, 1], return_index=True, return_inverse=True)
    by_appearance = np.argsort(first_lines)
    items, indices = nodes_among(names[used[by_appearance]].tolist(), table.source, distinct=False)
    item_of_line = indices[np.argsort(by_appearance)][item_of_line]
    groups, group_of_line = np.unique(pairs.ends[:, 0], return_inverse=True)

    # An item that a group lists twice is in it once.
    holds = from_entries(group_of_line, item_of_line, np.ones(len(item_of_line), np.int64), (len(groups), len(items)))
    holds.data[:] = 1
    sizes = np.diff(holds.indptr).astype(np.int64)
    if sizes @ sizes > _MOST_PAIRS:
        raise InputError(
            f"{table.source}: its groups make {sizes @ (sizes - 1) // 2:,} pairs of items, which is too many; the "
            f"largest, {quote(names[groups[sizes.argmax()]])}, has {sizes.max():,} items"
        )
    flow = triu(holds.T @ holds, 1, format="csr")
    check_entries(flow.nnz, table.source)
    note(f"{table.source} was read as {len(groups)} groups among {len(items)} items; each pair in a group adds 1")
    return EdgeList(Matrix(flow.sorted_indices(), items, items), table.source, directed=True)


def _layout(table: Table) -> EdgeLayout:
    rows = filled_rows(table)
    first, width = rows[0], max(row.extent for row in rows)
    groups, items = (_column_called(kind, first, table) for kind in (_GROUP, _ITEM))
    columns = [first.margin, first.margin + 1]
    if groups is not None and items is not None:
        columns = [groups, items]
    elif width - first.margin != 2:
        raise InputError(
            f"{table.place(first)}: expected a group and an item in each row, but found {width - first.margin} "
            " columns; title the two 'order' and 'item'"
        )
    if not _is_header(table, rows, columns):
        return EdgeLayout(rows, None, columns, [], width)
    if len(rows) == 1:
        raise InputError(f"{table.source} has a header, but no rows below it")
    if unused := [title for column, title in enumerate(first.cells()) if title and column not in columns]:
        note(f"{table.place(first)}: the columns {listing(unused)} were left out")
    return EdgeLayout(rows[1:], first, columns, [], width)


def _column_called(kind: re.Pattern[str], header: Row, table: Table) -> int | None:
    """Titles such as "product id" and "product name" say the same, but "item" and "material" may not."""
    fitting = {
        column: match for column, title in enumerate(header.cells()) if (match := kind.fullmatch(titles.plain(title)))
    }
    if len({match.group(1, 2) for match in fitting.values()}) > 1:
        raise InputError(
            f"{table.place(header)}: it is not clear which of {listing([header.cell(column) for column in fitting])} "
            "is meant; remove the others, or give them other titles"
        )
    return min(fitting, default=None)


def _is_header(table: Table, rows: list[Row], columns: list[int]) -> bool:
    """Its titles say so, or else neither of its cells comes again. A lone line of a lone item has no flow anyway."""
    group, item = (rows[0].cell(column) for column in columns)
    if table.holds_any(rows[1:], columns, [group, item]) or group.isdecimal() or item.isdecimal():
        return False
    if not (titles.says(_GROUP, group) or titles.says(_ITEM, item)):
        note(f"{table.place(rows[0])}: {listing([group, item])} was read as a header")
    return True
