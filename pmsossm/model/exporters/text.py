"""Names and prose that are safe in generated code."""

import re
import string
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from pmsossm.model.exporters.equations import Quantity, unused_name

_SCRIPTS = Path(__file__).with_name("scripts")
_WIDTH = 110
# NEURON and Brian both pass a model's names on to a C++ compiler.
C_WORDS = re.compile(
    "alignas|alignof|and_eq|asm|auto|bitand|bitor|bool|case|catch|char|compl|concept|const|constexpr|decltype|"
    "default|delete|do|double|enum|explicit|export|extern|false|float|friend|goto|inline|int|long|mutable|"
    "namespace|new|noexcept|not_eq|nullptr|operator|or_eq|private|protected|public|register|requires|short|"
    "signed|sizeof|static|struct|switch|template|this|throw|true|typedef|typeid|typename|union|unsigned|using|"
    "virtual|void|volatile|xor|xor_eq|std|errno|linux|unix|stdin|stdout|stderr|size_t|NULL|NAN|INFINITY|EOF|"
    "M_PI|M_E|a?(sin|cos|tan)h?|atan2|exp|exprel|expm1|log|log10|log1p|sqrt|pow|f?abs|floor|ceil|fmod|erfc?"
)


def safe_names(names: Iterable[str], reserved: Callable[[str], object]) -> dict[str, str]:
    """Each name itself where the target allows it, and otherwise one like it."""
    names = list(names)
    taken, safe = set(names), {}
    for name in names:
        new = name
        if name.startswith("_") or reserved(name):
            forms = (f"{name}_", f"{name}_value", f"the_{name}_value")
            new = next(form for form in forms if not form.startswith("_") and not reserved(form))
            taken.add(new := unused_name(new, taken))
        safe[name] = new
    return safe


def renaming_note(names: Mapping[str, str]) -> list[str]:
    changed = [f"{old} is {new}" for old, new in names.items() if old != new]
    return [f"Names that differ from the model file's: {', '.join(changed)}."] if changed else []


def identifier(text: str) -> str:
    word = re.sub(r"[^A-Za-z0-9]+", "_", in_ascii(text)).strip("_")[:40]
    return word if word[:1].isalpha() else f"model_{word}".rstrip("_")


def in_ascii(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).replace("\u03bc", "u")
    return "".join(c if c.isascii() else "_" for c in plain if not unicodedata.combining(c))


def one_line(text: str) -> str:
    """Text that can end no comment and no string."""
    shown = "".join(c if c.isprintable() else " " for c in text)
    return " ".join(shown.replace("\\", "/").replace('"', "'").split())


def comments(lines: Iterable[str], mark: str) -> list[str]:
    return [
        f"{mark} {part}".rstrip()
        for line in lines
        for part in textwrap.wrap(one_line(line), _WIDTH, break_on_hyphens=False) or [""]
    ]


def remark(quantity: Quantity, mark: str, *, unit: bool = True) -> str:
    """The comment at the end of a quantity's line."""
    said = "; ".join(filter(None, (one_line(quantity.unit) * unit, one_line(quantity.description))))
    return f"  {mark} {textwrap.shorten(said, 200, placeholder='...')}" if said else ""


def script(name: str, verbatim: Mapping[str, str], /, **settings: object) -> str:
    """A template of scripts/, then the part that all share. Settings go in as Python literals."""
    text = "\n\n".join((_SCRIPTS / f"{each}.txt").read_text(encoding="utf-8") for each in (name, "main"))
    return string.Template(text).substitute({key: repr(value) for key, value in settings.items()}, **verbatim)
