"""Any text as LaTeX that pdflatex can set, in ASCII and without packages."""

import re
import unicodedata

from mdlmodels.report._words import one_line

_SYMBOLS = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", '"': r"\texttt{\char34}", "`": r"\texttt{\char18}"},
    # After a line break these would be read as its options.
    **{"[": "{[}", "]": "{]}", "*": "{*}"},
    **{"≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$", "∞": r"$\infty$", "±": r"$\pm$"},
    **{"×": r"$\times$", "·": r"$\cdot$", "→": r"$\to$", "≠": r"$\neq$", "≈": r"$\approx$"},
    **{"°": r"$^\circ$", "√": r"$\surd$", "€": r"\texteuro{}", "£": r"\pounds{}", "§": r"\S{}"},
    **{"¥": r"\textyen{}", "–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''"},
    **{"„": ",,", "«": r"$\ll$", "»": r"$\gg$", "¿": "?`", "¡": "!`", "\u00a0": "~", "⁄": "/"},
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ı": r"\i{}"},
    **{
        "ø": r"\o{}",
        "Ø": r"\O{}",
        "ł": r"\l{}",
        "Ł": r"\L{}",
        "đ": "d",
        "Đ": "D",
        "ς": r"$\varsigma$",
    },
    **{symbol: f"$_{digit}$" for digit, symbol in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{symbol: f"$^{digit}$" for digit, symbol in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    # These Greek letters look like Latin ones, and so have no commands.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
}
#: The default fonts have no ogonek, and a cedilla is nearest to it.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327\u0328",
        "`'^~=u.\"rHvdccc",
        strict=True,
    )
)
#: The widths of Computer Modern, in ems; other characters count as the widest.
_WIDTHS = {
    **dict.fromkeys('0123456789abdeghknopquvxy$/*{}\\~^"`_₀₁₂₃₄₅₆₇₈₉', 0.53),
    **dict.fromkeys("ijlf.,:;!'|[] ", 0.3),
    **dict.fromkeys("crstzI()J", 0.42),
    **dict.fromkeys("ABCDEFGHKLNOPQRSTUVXYZw-+=<>&%#?@mΔ", 0.78),
    **dict.fromkeys("αβγδεζηθικλμνξπρστυφχψω", 0.62),
}


def escaped(text: str) -> str:
    """Two hyphens or two apostrophes stay two."""
    pieces = re.split(r"(?<=-)(?=-)|(?<=')(?=')", unicodedata.normalize("NFC", one_line(text)))
    return "{}".join("".join(map(_symbol, piece)) for piece in pieces)


def _symbol(symbol: str) -> str:
    """One that the fonts lack is shown as its Unicode number."""
    if symbol in _SYMBOLS or symbol.isascii():
        return _SYMBOLS.get(symbol, symbol)
    if greek := re.fullmatch(
        r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(symbol, "")
    ):
        name = greek[2].lower().replace("lamda", "lambda")
        if "α" <= symbol.lower() <= "ω":
            return f"$\\{name if greek[1] == 'SMALL' else name.capitalize()}$"
    parts = unicodedata.normalize("NFKD", symbol)
    base, marks = parts[0], parts[1:]
    if marks and base.isascii() and base.isalpha() and all(mark in _ACCENTS for mark in marks):
        letter = rf"\{base}" if base in "ij" and marks[0] < "\u0323" else base
        return f"{{\\{_ACCENTS[marks[-1]]}{{{letter}}}}}"
    if parts != symbol:
        return "".join(_symbol(part) for part in parts if not unicodedata.combining(part))
    return "" if unicodedata.category(symbol) == "Cf" else f"{{[}}U+{ord(symbol):04X}{{]}}"


def ems(text: str) -> float:
    """About how wide a text is set, and rather too wide."""
    return sum(_WIDTHS.get(s) or (5.0 if "U+" in _symbol(s) else 1.05) for s in text)
