"""Telling a file's format, and turning it into a checked model."""

import re
from pathlib import Path

from pmsossm.errors import InputError
from pmsossm.model.importers.draft import Draft, TooLarge
from pmsossm.model.importers.neuroml.read import read_neuroml
from pmsossm.model.importers.nmodl.read import read_nmodl
from pmsossm.model.importers.sources import decoded, parse_xml, read_bytes
from pmsossm.model.importers.terms import ZERO
from pmsossm.model.importers.through_myokit import read_with_myokit
from pmsossm.model.importers.writing import model_text


def read_foreign(path: Path, pick: str | None = None) -> tuple[Draft, str]:
    """The model in another tool's file, and the text of its model file. `pick` names one among several."""
    try:
        draft = _read(path, pick)
        if not draft.states:
            draft.state("unused").keys |= {"drift": ZERO, "initial": ZERO}
            draft.note("the source has no state, and a model needs one, so `unused` stands in")
        draft.prune()
        return draft, model_text(draft)
    except RecursionError:
        raise InputError(f"{path}: its definitions nest too deeply") from None
    except TooLarge as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path, pick: str | None) -> Draft:
    data = read_bytes(path)
    text = decoded(data)
    root = parse_xml(data, path) if text.lstrip().startswith("<") else None
    if root and root.tag in ("neuroml", "Lems") and "level" not in root.get("xmlns"):
        return read_neuroml(root, pick)
    if root and root.tag == "model":
        return read_with_myokit(path, text, True, pick)
    if not root and (path.suffix.lower() == ".mmt" or re.search(r"^\[\[model]]", text, re.MULTILINE)):
        return read_with_myokit(path, text, False, pick)
    if not root and (path.suffix.lower() == ".mod" or re.search(r"^NEURON\s*{", text, re.MULTILINE)):
        if pick:
            raise InputError(f"{path}: --pick: an NMODL file holds one mechanism")
        return read_nmodl(path, text)
    formats = "NeuroML 2, LEMS, CellML, Myokit's .mmt and NMODL's .mod can be imported"
    raise root.error(f"only {formats}") if root else InputError(f"{path}: only {formats}")
