"""What the lines beside a table declare: a code for its gaps, or its zone."""

import re

from ..fields import Reading
from ..times.zones import find_zone

_GAP = r"missing|no[ _-]?data|fill[ _]?value|\bgaps?\b|fehl|not avail|manquant|null|^\s*-9\S*$"
_LINK = r"(?:[\s_:=;,]|values?|data|code|is|are|by|as|indicated|marked|denoted|coded)*"
_USUAL = r"-?(?:999+|99(?=[.,])|(?<=-)99|888+|3276[78]|65535)(?:[.,][90]+)?|-?[\d.]+e\+?[23]\d"
_ENDS = r"(?![\w%]|[.,-]\d)"
# A usual code may stand anywhere on a line about gaps. Any other must follow the word.
_CODES = rf"(?<![\w.-])({_USUAL}){_ENDS}", rf"(?:{_GAP}){_LINK}(-\d+(?:[.,]\d+)?|99){_ENDS}"
_COUNT = r"number|count|total|anzahl"
_ZONE = r'(?i)\W*(?:time[ _]?zone(?: hours)?|zeitbezug|zeitzone)[\s:;,="]+([\w/:+.-]+)[\s;,"]*'


def honour(line: str, reading: Reading) -> None:
    if re.search(_GAP, plain := line.lower()):
        for code in (code for pattern in _CODES for code in re.findall(pattern, plain)):
            if code[0] == "-" or not re.search(_COUNT, plain):
                reading.add_gap(code, "as the file declares")
    if (match := re.fullmatch(_ZONE, line)) and find_zone(match[1]) is not None:
        reading.timezone = reading.timezone or match[1]
