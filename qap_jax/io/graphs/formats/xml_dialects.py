"""Rewrites what GraphML and GEXF allow, but NetworkX's readers miss or refuse, into the forms that they take."""

import copy
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

_GEXF = "http://www.gexf.net/1.2draft"
_GEXF_NAMESPACE = re.compile(r"""(?<=xmlns=["'])https?://(?:www\.)?gexf\.net/1\.[12](?:draft)?/?(?=["'])""")
_VERSION = re.compile(r"""(<gexf\b[^>]*?\sversion=["'])1\.[12](?=["'])""")


def plain_graphml(text: str) -> str:
    """Give the edges the defaults of keys that are for all elements, and resolve edges with their own direction."""
    root = ElementTree.fromstring(text)
    general_keys = [key for key in _children(root, "key") if key.get("for", "all") == "all"]
    for key in general_keys:
        key.set("for", "edge")
    is_directed = {"true": True, "1": True, "false": False, "0": False}
    changed = [
        _with_one_direction(graph, "edgedefault", "directed", is_directed, graph) for graph in _children(root, "graph")
    ]
    return ElementTree.tostring(root, "unicode") if general_keys or any(changed) else text


def plain_gexf(text: str) -> str:
    """Use the one namespace and version that NetworkX knows, and resolve edges with their own direction."""
    text = _VERSION.sub(r"\g<1>1.2", _GEXF_NAMESPACE.sub(_GEXF, text, 1), 1)
    root = ElementTree.fromstring(text)
    is_directed = {"directed": True, "undirected": False, "mutual": False}
    changed = [
        _with_one_direction(graph, "defaultedgetype", "type", is_directed, edges)
        for graph in _children(root, "graph")
        for edges in _children(graph, "edges")
    ]
    return ElementTree.tostring(root, "unicode") if any(changed) else text


def _children(parent: Element, name: str) -> list[Element]:
    return [child for child in parent if child.tag.rpartition("}")[2] == name]


def _with_one_direction(graph: Element, default: str, own: str, is_directed: dict[str, bool], holder: Element) -> bool:
    """Make the graph directed if some edge's `own` direction is not its `default`. Return whether it was changed."""
    usual, edges = graph.get(default) == "directed", _children(holder, "edge")
    directions = [is_directed.get(edge.get(own, ""), usual) for edge in edges]
    if all(direction == usual for direction in directions):
        return False
    graph.set(default, "directed")
    for edge, direction in zip(edges, directions, strict=True):
        edge.attrib.pop(own, None)
        if not direction and edge.get("source") != edge.get("target"):
            holder.append(back := copy.copy(edge))
            back.attrib = edge.attrib | {"source": edge.get("target", ""), "target": edge.get("source", "")}
            if "id" in edge.attrib:
                back.set("id", f"{edge.get('id')} back")
    return True
