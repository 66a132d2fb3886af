"""Lists the edges of NetworkX's graphs, and of the GraphML, GEXF and GML files that NetworkX reads."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from qap_jax.errors import InputError
from qap_jax.io.foreign_formats import HEAD_CHARACTERS
from qap_jax.io.graphs.records import Edge, Graph, spelled
from qap_jax.io.sources import Source
from qap_jax.problem.matrices.graphs import edges_of
from qap_jax.problem.names import quote

if TYPE_CHECKING:
    import networkx

_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(graphml|gexf)\b)", re.IGNORECASE)
_DECLARATION = re.compile(r"\s*<\?xml[^>]*>")
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,99}encoding=[\"']([\w-]+)")
_GML = re.compile(r"^[ \t]*graph\s*\[(?=\s*(?:\]|[A-Za-z#]))", re.MULTILINE)
# An id like this only counts the nodes, and is no name.
_COUNTER = re.compile(r"n?[0-9]+")


def declared_encoding(data: bytes) -> str | None:
    """The code page that an XML file names. Unicode is found without it, and is often declared wrongly."""
    match = _DECLARED_ENCODING.match(data)
    return match[1].decode() if match and not match[1].lower().startswith(b"utf") else None


def read_xml(text: str, source: Source) -> Graph | None:
    if not _XML.match(text):
        return None
    import networkx

    from qap_jax.io.graphs.formats.xml_dialects import plain_gexf, plain_graphml

    declaration = _DECLARATION.match(text)
    # The text is decoded, so the declaration is no longer true. Its line ends stay, for the messages.
    text = "\n" * declaration[0].count("\n") + text[declaration.end() :] if declaration else text
    tags = _tag_counts(text, source)
    if tags["graph"] > 1:
        raise InputError(f"{source} holds {tags['graph']} graphs, side by side or nested; save the one that is meant")
    if "graphml" in tags:
        with _parsing("GraphML", source):
            graph = networkx.parse_graphml(plain_graphml(text), force_multigraph=True)
    elif "gexf" in tags:
        with _parsing("GEXF", source):
            graph = networkx.read_gexf(io.BytesIO(plain_gexf(text).encode()))
    else:
        raise InputError(f"{source} is XML, but neither GraphML nor GEXF: it begins with {quote(next(iter(tags)))}")
    if graph.number_of_edges() < tags["edge"] or len(graph) < tags["node"]:
        raise source.error("two of its nodes, or two edges between the same nodes, have one id")
    return from_networkx(graph, source)


def read_gml(text: str, source: Source) -> Graph | None:
    if (opening := _GML.search(text, 0, HEAD_CHARACTERS)) is None:
        return None
    import networkx

    # NetworkX refuses repeated edges unless it is told of them, and any letter outside ASCII.
    if not re.search(r"\bmultigraph\s+1\b", text):
        text = f"{text[: opening.end()]} multigraph 1 {text[opening.end() :]}"
    with _parsing("GML", source):
        graph = networkx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)
    return from_networkx(graph, source)


def from_networkx(graph: "networkx.Graph", source: Source) -> Graph:
    """List the graph's edges with all their attributes, among which the weight and the layers are then chosen."""
    names = _labels(graph, source) if source.is_file else {}
    edges = [Edge(names.get(start, start), names.get(end, end), data) for start, end, data in edges_of(graph)]
    return Graph(edges, [names.get(node, node) for node in graph], graph.is_directed(), is_in_order=False)


def _labels(graph: "networkx.Graph", source: Source) -> dict[object, str]:
    """Each node's label, if the ids only count the nodes and the labels tell them apart."""
    if not all(_COUNTER.fullmatch(str(node)) for node in graph):
        return {}
    for key in ("label", "name"):
        labels = {node: spelled(label) for node, label in graph.nodes(data=key)}
        if all(labels.values()) and len(set(labels.values())) == len(labels):
            return labels
        if any(labels.values()):
            source.note(f"its nodes go by their ids, since not every one has a {key} of its own")
    return {}


def _tag_counts(text: str, source: Source) -> Counter[str]:
    """How often each element occurs. Entities are refused, since they can expand without end or read other files."""
    from xml.parsers import expat

    counts: Counter[str] = Counter()

    def count(tag: str, _: object) -> None:
        counts[tag.rpartition(":")[2]] += 1

    def refuse(name: str, *_: object) -> None:
        raise InputError(f"{source} declares the XML entity {quote(name)}, and entities are refused")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EntityDeclHandler = count, refuse
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{source} is not valid XML: {error}") from None
    return counts


@contextmanager
def _parsing(kind: str, source: Source) -> Iterator[None]:
    """Turn any failure of NetworkX's reader into an InputError."""
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about ports and untyped keys, which change no edge.
            yield
    except Exception as error:  # Its readers fail with whatever a missing key or a bad number raises.
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"{source} is not valid {kind}: {cause}") from None
