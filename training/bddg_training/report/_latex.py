"""Text as pdfLaTeX can set it without any package."""

import string
import unicodedata

_SIGNS = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # a line break would take them for its option
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
}
_MATH = {
    **{"±": r"\pm", "≤": r"\le", "≥": r"\ge", "≈": r"\approx", "∞": r"\infty", "→": r"\to"},
    **{"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": r"\times", "µ": r"\mu"},
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"  # the others look like Latin letters
# LaTeX's default font has these signs, and these accents on Latin letters.
_AS_THEY_ARE = "ßæÆøØœŒłŁ°·²³“”—\u2013\u2018\u2019"
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_COMBINING, "`'^~=u.\"rHvc", strict=True))


def latex_text(text: str) -> str:
    return "".join(map(_set, unicodedata.normalize("NFC", " ".join(text.split()))))


def _set(sign: str) -> str:
    if sign.isascii() or sign in _AS_THEY_ARE:
        return _SIGNS.get(sign, sign)
    if sign in _MATH:
        return f"${_MATH[sign]}$"
    if sign in _GREEK:
        name = unicodedata.name(sign).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if sign.isupper() else name}$"
    parts = unicodedata.normalize("NFD", sign)
    if parts[0] in string.ascii_letters and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    raise ValueError(
        f"pdfLaTeX cannot set {sign!r} without a package. Rename the result, as with "
        "dataclasses.replace(result, policy=...), or write the table as .md."
    )
