"""Formats that are recognised but not read. The error names the format and says how to convert it."""

import re
from typing import NamedTuple

from qap_jax.errors import InputError
from qap_jax.io.sources import Source

#: A format's signature is sought in this many characters at the start of a text.
HEAD_CHARACTERS = 4096
_AS_EDGES = "write its edges as rows of from, to and weight"
_BY_PANDAS = "save it as CSV, as with pandas.{}(path).to_csv('edges.csv', index=False)"

#: For each signature at the start of a file, what the file is and what to do with it.
BINARY = {
    b"\x1f\x8b": "a gzip archive inside another; unpack it first",
    b"BZh91AY": "a bzip2 archive; unpack it first, or use gzip",
    b"\xfd7zXZ": "an xz archive; unpack it first, or use gzip",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive; unpack it first, or use gzip",
    b"PK\x03\x04": "a workbook or a zip archive, not text",
    b"\x93NUMPY": "a NumPy array, not text",
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as plain .xlsx or as CSV",
    b"%PDF-": "a PDF document, not text",
    b"{\\rtf": "rich text; save it as plain text",
    b"PAR1\x15": f"a Parquet file; {_BY_PANDAS.format('read_parquet')}",
    b"ARROW1\0": f"an Arrow or Feather file; {_BY_PANDAS.format('read_feather')}",
    b"\x89HDF\r\n": "an HDF5 file; read the matrix with h5py, and save it with numpy.save",
    b"MATLAB 5.0 MAT": "a MATLAB file; read the matrix with scipy.io.loadmat, and save it with scipy.io.mmwrite",
    b"MATLAB 7.3 MAT": "a MATLAB file; write the matrix with MATLAB's writematrix",
    b"SQLite format": f"an SQLite database; {_AS_EDGES}",
    b"\xe2\x9b\xbe gt": "a graph-tool file; save the graph as GraphML",
    b"\x80\x04\x95": "a Python pickle; load it in Python, and give the array or the graph to Problem",
    b"\x80\x05\x95": "a Python pickle; load it in Python, and give the array or the graph to Problem",
}


class _Text(NamedTuple):
    name: str
    advice: str
    #: Patterns for the start of its text, and for the suffix of its name if it has no signature.
    beginning: str | None = None
    suffix: str | None = None


_COMMENTS = r"(?:\s*+(?://|#|%)[^\n]*+)*+\s*+"
_TEXT = (
    _Text(
        "a Scotch graph",
        "convert it with Scotch's gcv -is -oc to a METIS graph",
        r"\s*+0[ \t]*+\n\s*+\d++[ \t]++\d++[ \t]*+\n\s*+[01][ \t]++[01]{1,3}[ \t]*+\n",
    ),
    _Text(
        "a Scotch target architecture",
        "describe the machine with --hierarchy, --grid or --topology",
        r"\s*+(?:cmpltw?|mesh[23X]D|torus[23X]D|hcub|l?tleaf|deco)\s++\d++(?:\s++\d++)*+\s*+\Z",
    ),
    _Text("one of Scotch's files", _AS_EDGES, suffix=r"tgt|msh|grf"),
    _Text(
        "an OpenQASM circuit",
        "write a row of from and to for each gate on two qubits; repeated rows add up",
        _COMMENTS + r"(?:OPENQASM\s|include\s+\"|qreg\s)",
    ),
    _Text(
        "a Graphviz DOT file",
        "convert it with Graphviz's gv2gml",
        _COMMENTS + r"(?i:(?:strict\s+)?(?:di)?graph)\s*+(?:\w++|\"[^\"\n]*+\")?\s*+\{",
    ),
    _Text("a UCINET DL file", "export it as a Pajek .net file", r"\s*+(?i:dl[\s,]++n(?:r|c|m)?\s*+=)"),
    _Text(
        "a TSPLIB file", "give its coordinates as a table of name, x and y", r"\s*+NAME\s*+:(?s:.)*?\nDIMENSION\s*+:"
    ),
    _Text("a formula in DIMACS CNF", _AS_EDGES, r"(?:c[^\n]*+\n|\s)*+p\s+w?cnf\s"),
    _Text("a GDF file", "export it from Gephi as GEXF", r"\s*+nodedef>"),
    _Text("a Tulip file", "export it as GML", r"\s*+\(tlp\s"),
    _Text("a VNA file", "export it as a Pajek .net file", r"\s*+(?i:\*(?:node|tie) data)"),
    _Text(
        "a graph6 or sparse6 file", "read it with NetworkX, and save it as GraphML", r">>(?:graph|sparse)6<<", r"[gs]6"
    ),
    _Text("a hypergraph", "write a row of net and node for each pin, and use --flow-format baskets", suffix=r"hgr"),
    _Text(
        "a Harwell-Boeing matrix", "read it with scipy.io.hb_read, and save it with mmwrite", suffix=r"r[sur]a|[hr]b"
    ),
    _Text("a Trivial Graph Format file", "keep only its edges, which follow the line with #", suffix=r"tgf"),
    _Text("an LGL file", "read it with igraph, and save it as GraphML", suffix=r"lgl"),
)


def refuse_foreign_text(text: str, source: Source) -> None:
    """Refuse text in one of the formats above. Its suffix does not count if the user has named its format."""
    for kind in _TEXT:
        by_content = kind.beginning and re.match(kind.beginning, text[:HEAD_CHARACTERS])
        by_name = kind.suffix and re.search(rf"\.({kind.suffix})(\.gz)?$", source.name, re.IGNORECASE)
        if by_content or (by_name and source.format is None):
            raise InputError(f"{source} is {kind.name}, which is not read; {kind.advice}")
