"""What the titles of rows and columns say. Each pattern is for a whole title, as `plain` spells it."""

import re

FROM = re.compile(r"(from|source|src|origin|pre|von|van|item|node ?1|node a)( .*)?")
TO = re.compile(r"(to|target|dst|dest|destination|post|nach|naar|location|node ?2|node b)( .*)?")
#: Two titles, side by side, that may name an edge's ends. Items may be called so too.
ENDS = re.compile(
    r"(?P<kind>.{3,}?) ?(1\n(?P=kind) ?2|a\n(?P=kind) ?b)|u\nv|i\nj|start\nend|tail\nhead|head\ntail|parent\nchild"
    r"|sender\nreceiver|caller\ncallee|control\ntarget|source\nsink|presynaptic.*\npostsynaptic.*|quelle\n(ziel|senke)"
)

#: For each meaning of a file, what its weights are called. A title that fits an earlier pattern is preferred.
WEIGHTS = {
    "flow": (
        re.compile(r"(weight|flow|value|trips|count|amount|quantity|volume)s?( .*)?"),
        re.compile(
            r"(.* )?(weight|flow|trip|count|quantity|qty|volume|frequency|load|pallet|move|traffic|synapse|byte|message"
            r"|gates|strength|rating|closeness|fahrten|menge|anzahl|gewicht)s?( .*)?"
        ),
    ),
    "distance": (
        re.compile(r"(.* )?(distance|dist|length|metre|meter|km|mile|feet|entfernung|distanz|afstand)s?( .*)?"),
        re.compile(r"(weight|cost|value)s?( .*)?"),
        re.compile(r"(.* )?(time|latency|minute|second|hop)s?( .*)?"),
    ),
    "linear": (
        re.compile(r"(cost|weight|value)s?( .*)?"),
        re.compile(r"(.* )?(cost|score|similarity|penalty)s?( .*)?"),
    ),
}
WEIGHTS["topology"] = WEIGHTS["distance"]
UNIT_COST = re.compile(r"(.* )?(cost|price|rate|kosten)s?( .*)?")
#: Numbers that a link may have and that are not its length.
NO_LENGTH = re.compile(r"(.* )?(bandwidth|capacity|speed|error|fidelity|width|lanes|gbps)( .*)?")

#: Numbers that tell rows apart, and measure nothing.
LABEL = re.compile(
    r"|index|idx|no|row|line|edge|link|serial|day|month|week|directed|unnamed 0"
    r"|(.* )?(id|ids|uid|uuid|key|nr|code|name|label|type|kind|class|category|group|layer|colou?r|year|date|timestamp)"
)
#: Numbers that may be weights, but under these titles are often moments, or codes.
TIME = re.compile(r"t|ts|(.* )?(time|when|epoch|unix ?(ts|time)?|datetime|created|updated|sent)( .*)?")
CODE = re.compile(r"(.* )?(typ|sign|rel|relation|interaction|mode|flag|status|dir|direction|cat|art)( .*)?")
#: Numbers about one item or location, rather than about a pair.
MEASURE = re.compile(
    r"(.* )?(area|size|surface|m2|m²|sq ?(m|ft)|capacity|cost|rent|price|weight|demand|population|employees|headcount"
    r"|average|avg|mean|share|percent|rank|priority|fläche|oppervlakte)( .*)?"
)
CAPACITY = re.compile(r"(.* )?(capacity|seats|slots|places|desks|beds|cores|kapazität|plätze)( .*)?")
SIZE = re.compile(r"(.* )?(area|size|surface|footprint|m2|m²|sq ?(m|ft)|fläche|oppervlakte)( .*)?")
REMARKS = re.compile(r"(remark|comment|note|description|bemerkung|kommentar|opmerking)(s|en)?")
#: These name a total whatever its numbers are, since a spreadsheet's totals may be out of date.
SURE_TOTAL = re.compile(r"totals?|grand total|summe|gesamt(ergebnis|summe)?|(eind)?totaal|totale|σ")
TOTAL = re.compile(
    rf"{SURE_TOTAL.pattern}|sum|all|(in|out)(flow|put|bound|going|coming)?|somme|suma"
    r"|(.* )?(totals?|sum)( .*)?"
)

#: The column of a table of coordinates that names its locations.
NAME = re.compile(r"|id|no|nr|number|name|label|index|location|bay|site|node|room|.* (id|no|nr|number|name)")
UNIT = re.compile(r"|(in )?(mm|cm|m|km|ft|feet|met(re|er)s?|deg(rees)?|px|units?)")
DEGREES = re.compile(r"(lat(itude)?|lon(g|gitude)?|lng)( .*)?")
_HEIGHT = r"(up|height|elevation|alt|altitude|z|floor|level|layer)( .*)?"
#: The ways to call two axes and perhaps a third. The first way that fits is taken.
AXES = [
    [rf"((pos|position|coord|coordinate) ?)?{axis}( .*|pos.*|coord.*)?" for axis in "xyz"],
    [rf"(.* )?(c|centroid|cent(re|er))?{axis}[0-9]?( .*)?" for axis in "xyz"],
    [r"(.* )?(east(ing)?|ost|rechtswert)( .*)?", r"(.* )?(north(ing)?|nord|hochwert)( .*)?", _HEIGHT],
    [r"(lon(g|gitude)?|lng)( .*)?", r"lat(itude)?( .*)?", _HEIGHT],
    [r"col(umn)?", r"row", _HEIGHT],
]


def plain(title: str) -> str:
    """The title in lower case, with one space between its words, however they were joined."""
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()).strip()


def says(pattern: re.Pattern[str], title: str) -> bool:
    return pattern.fullmatch(plain(title)) is not None


def remark_on_sizes(*unused: str) -> str:
    """The remark to end a note with, if one of these rows or columns that were left out holds sizes."""
    has_sizes = any(says(SIZE, title) for title in unused)
    return "; sizes are not used, since every item takes one place" if has_sizes else ""


def names_a_weight(title: str) -> bool:
    return any(says(pattern, title) for patterns in WEIGHTS.values() for pattern in patterns)
