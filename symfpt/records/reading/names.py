"""What the name of a column says about it. But for `UNIT`, the patterns take lower case."""

import re

TIME = re.compile(r"(t|times?|timestamp|date|datetime|years?|zeit|datum|temps)([\W_].*)?")
# Such a name may as well be that of a value: air_T, reaction_time.
PERHAPS_TIME = re.compile(r"(.*[\W_]t|.*time(stamp)?|secs?|seconds|elapsed)(\s*[(\[].*|_[mun]?s)?")
COUNTER = re.compile(
    r"(frame|(?:time[ _]?)?step|iter(?:ation)?)s?([\W_]*(no|nr|number|id|index|idx))?\W*"
)
TRACK = re.compile(r"(track|traj(ectory)?|particle|trial|run|reali[sz]ation)([\W_]*(id|no|n°))?\W*")
LABEL = re.compile(rf"(.*[\W_])?id|index|label|subject|station|yr|years?|{TRACK.pattern}")
CHANNEL = re.compile(r"(ch|chan|channel|ai|adc|sensor|input)[\W_]*")
DATE_PARTS = (
    "year|yr|yy|yyyy",
    "month|mon|mo|mm",
    "day|dy|dd",
    "hour|hr|hh",
    "minute|min|mm|mn",
    "sec.*|ss",
)
UNIT = re.compile(
    r"|[(\[].*[)\]]|.*[/°%].*|-+|(deg|unit|second|minute|hour|meter|metre|volt)\w*|"
    r"[pnuµmchkM]?(s|m|g|V|A|N|W|Pa|Hz|bar)|secs?|min|mn|h|hr|d|dy|mo|yr|ft|K|C|F"
)


def bare(name: str) -> str:
    """Drop the unit and the case."""
    return re.sub(r"\s*[(\[].*", "", name).casefold()
