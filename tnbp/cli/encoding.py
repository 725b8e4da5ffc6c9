"""Output on terminals and pipes whose encoding lacks our Greek letters and signs."""

import codecs
import io
import sys
import unicodedata

_SPELLINGS = {
    "×": "x", "±": "+-", "−": "-", "–": "-", "─": "-", "━": "-", "µ": "u", "≈": "~", "≤": "<=",
    "≥": ">=", "√": "sqrt", "→": "->", "…": "...", "⟩": ">", "⟨": "<", "²": "^2", "³": "^3",
}  # fmt: skip


def _spell(sign: str) -> str:
    if sign in _SPELLINGS:
        return _SPELLINGS[sign]
    name = unicodedata.name(sign, "")
    if name.startswith("GREEK") and len(name.split()) == 4:
        return name.split()[-1].lower()
    return sign.encode("ascii", "backslashreplace").decode()


def _handle(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


def spell_out_missing_signs() -> None:
    """Make the standard streams write "theta" for a θ that they cannot encode, and so on."""
    codecs.register_error("tnbp-spell", _handle)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="tnbp-spell")
