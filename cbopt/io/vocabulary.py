"""What the words of a column's name suggest. A name is evidence, and values must bear it out."""

import re
from collections.abc import Sequence

from cbopt.problem.axes import words

ID_NAME = (
    r"|.*(?<!gr)(?<!centro)(?<!ac)id|id\d*|#|idx|index|indices|no|nr|num|.*number|row|rownum|key"
    r"|.*code|zip|fips|unnamed:?\d*|.*name|label|client|customer|job|task|point|node|site|store|origin"
    r"|from(/?to)?|part|order|sku|item|serial|ref|account|city|town|tract|zone"
)

COST = (
    r"costs?|dist(ance)?s?|times?|durations?|length|minutes|mins|seconds|secs|hours|km|miles"
    r"|met(er|re)s"
)
PLAIN_COST = (
    r"(travel|drive|total|processing|network)?"
    r"(cost|dist|distance|time|duration|length|minutes|km|miles)(km|m|mi|min|s|\(.*\))?"
)
DEMAND = r"demands?|weights?|pop(ulation)?"
CLIENT = r"clients?|customers?|jobs?|tasks?|origins?|orig|o|from|source|src|start|orders?|patients?"
SITE = (
    r"sites?|facilit(y|ies)|stores?|depots?|machines?|workers?|cent(er|re)s?|destinations?|dest|dst|d"
    r"|to|target|end|warehouses?|plants?|hubs?|servers?|agents?"
)
AGGREGATE = r"(grand|sub)?totals?|sum|summe|gesamt\w*|average|avg|mean|min(imum)?|max(imum)?|all"
# Facts about a row, which are neither its place nor its cost at a site.
ATTRIBUTE = (
    rf"{DEMAND}|zip(s|codes?)?|post(al)?code|postal|plz|fips|code|id|phone|year|qty|quantity|volume|count"
    r"|capacity|priority|revenue|rank|rating|age|due|deadline|people|inhabitants|households|units|visits"
    r"|supply|(fixed|opening|setup)costs?|\w*(nr|nummer|number)"
)
FEATURE = (
    r"area|rent|price|width|length|height|depth|size|mass|income|score|sales|value|rate|speed"
    r"|temp(erature)?|dim(ension)?|feature|feat|pc|comp(onent)?|coord|umap|tsne|var|v|f|x|col"
)


def normalized(name: str) -> str:
    """A column's name without case, stray spaces or separators."""
    return re.sub(r"[\s_\-.]+", "", name).casefold()


def unused_name(name: str, names: Sequence[str]) -> str:
    taken = set(map(normalized, names))
    return next(
        each
        for each in (name, *(f"{name}_{n}" for n in range(2, len(names) + 3)))
        if normalized(each) not in taken
    )


def is_attribute(label: str) -> bool:
    """Whether the whole label names a fact, as "Max capacity (t)" does and "Demand study" not."""
    whole = "".join(words(re.sub(r"[(\[].*", "", label)))
    return bool(
        re.fullmatch(rf"({AGGREGATE}|{SITE})?({ATTRIBUTE}|lat(itude)?|lon(gitude)?)", whole)
    )


def has_word(name: str, pattern: str) -> bool:
    """Whether any word of the name matches, or the name without its separators and a last "id"."""
    parts = words(name)
    whole = re.sub(r"(id|name)$", "", "".join(parts))
    return any(re.fullmatch(pattern, word) for word in (*parts, whole))
