"""GraphML, GEXF and GML, through NetworkX's readers, and NetworkX's own graphs."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

from qap_jax.errors import InputError
from qap_jax.io.graphs.records import Edge, Graph, spelled
from qap_jax.io.notes import note
from qap_jax.io.sources import Source
from qap_jax.problem.names import quote

_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(graphml|gexf)\b)", re.IGNORECASE)
_DECLARATION = re.compile(r"\s*<\?xml[^>]*>")
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,99}encoding=[\"']([\w-]+)")
_GML = re.compile(r"^[ \t]*graph\s*\[(?=\s*(?:\]|[A-Za-z#]))", re.MULTILINE)
_GML_HEAD = 4096
_COUNTER = re.compile(r"n?[0-9]+")


def declared_encoding(data: bytes) -> str | None:
    """The code page that an XML file names. Unicode is found without it, and is often declared wrongly."""
    match = _DECLARED_ENCODING.match(data)
    return match[1].decode() if match and not match[1].lower().startswith(b"utf") else None


def read_xml(text: str, source: Source) -> Graph | None:
    if not _XML.match(text):
        return None
    from qap_jax.io.graphs.formats.xml_dialects import plain_gexf, plain_graphml

    declaration = _DECLARATION.match(text)
    # The text is decoded, so the declaration is no longer true. Its line ends stay, for the messages.
    text = "\n" * declaration[0].count("\n") + text[declaration.end() :] if declaration else text
    tags = _tag_counts(text, source)
    if tags.get("graph", 0) > 1:
        raise InputError(
            f"{source.name} holds {tags['graph']} graphs, side by side or nested; save the one that is meant"
        )
    if "graphml" in tags:
        graph = _parsed(lambda nx: nx.parse_graphml(plain_graphml(text), force_multigraph=True), "GraphML", source)
    elif "gexf" in tags:
        graph = _parsed(lambda nx: nx.read_gexf(io.BytesIO(plain_gexf(text).encode())), "GEXF", source)
    else:
        raise InputError(
            f"{source.name} is XML, but neither GraphML nor GEXF: it begins with {quote(next(iter(tags)))}"
        )
    if graph.number_of_edges() < tags.get("edge", 0) or len(graph) < tags.get("node", 0):
        raise InputError(f"{source.name}: two of its nodes, or two edges between the same nodes, have one id")
    return from_networkx(graph, source, by_label=True)


def read_gml(text: str, source: Source) -> Graph | None:
    if (opening := _GML.search(text, 0, _GML_HEAD)) is None:
        return None
    # NetworkX refuses repeated edges unless it is told of them, and any letter outside ASCII.
    if not re.search(r"\bmultigraph\s+1\b", text):
        text = f"{text[: opening.end()]} multigraph 1 {text[opening.end() :]}"
    escaped = text.encode("ascii", "xmlcharrefreplace").decode()
    return from_networkx(_parsed(lambda nx: nx.parse_gml(escaped, label=None), "GML", source), source, by_label=True)


def from_networkx(graph: Any, source: Source, *, by_label: bool = False) -> Graph:
    """If `by_label`, nodes whose ids only count them go by their labels."""
    names = _labels(graph, source) if by_label else {}
    defaults = graph.graph.get("edge_default")
    defaults = defaults if isinstance(defaults, dict) else {}
    edges = [
        Edge(names.get(start, start), names.get(end, end), defaults | attributes)
        for start, end, attributes in graph.edges(data=True)
    ]

    def place(index: int) -> str:
        return f"{source.name}, the edge from {quote(edges[index].start)} to {quote(edges[index].end)}"

    return Graph(edges, place, [names.get(node, node) for node in graph], graph.is_directed())


def _labels(graph: Any, source: Source) -> dict[Any, str]:
    if not all(_COUNTER.fullmatch(str(node)) for node in graph):
        return {}
    for key in ("label", "name"):
        labels = {node: spelled(label) for node, label in graph.nodes(data=key)}
        if all(labels.values()) and len(set(labels.values())) == len(labels):
            return labels
        if any(labels.values()):
            note(f"{source.name}: its nodes go by their ids, since not every one has a {key} of its own")
    return {}


def _tag_counts(text: str, source: Source) -> dict[str, int]:
    """How often each element occurs. Entities are refused, since they can expand without end or read other files."""
    from xml.parsers import expat

    counts: dict[str, int] = {}

    def count(tag: str, _: Any) -> None:
        tag = tag.rpartition(":")[2]
        counts[tag] = counts.get(tag, 0) + 1

    def refuse(name: str, *_: Any) -> None:
        raise InputError(f"{source.name} declares the XML entity {quote(name)}, and entities are refused")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EntityDeclHandler = count, refuse
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{source.name} is not valid XML: {error}") from None
    return counts


def _parsed(parse: Callable[[Any], Any], kind: str, source: Source) -> Any:
    import networkx

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about ports and untyped keys, which change no edge.
            return parse(networkx)
    except Exception as error:  # Its readers fail with whatever a missing key or a bad number raises.
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"{source.name} is not valid {kind}: {cause}") from None
