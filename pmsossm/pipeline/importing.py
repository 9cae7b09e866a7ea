"""What `pmsossm import` does."""

import contextlib
from pathlib import Path

from pmsossm.errors import InputError
from pmsossm.model.importers.read import read_foreign
from pmsossm.model.importers.writing import run_text
from pmsossm.model.load import parse_model
from pmsossm.pipeline.outputs import check_output
from pmsossm.results.files import replacing
from pmsossm.settings.load import parse_settings


def import_model(
    source: Path, output: Path, *, pick: str | None = None, force: bool = False
) -> tuple[str, list[str]]:
    """Write the run file `output` and a model file beside it. Returns what to print, and the warnings."""
    check_output(output, [source], [".toml"])
    beside = output.with_name(f"{output.stem}.model.toml")
    draft, text = read_foreign(source, pick)
    texts = {beside: text, output: run_text(draft, beside.name)}
    try:
        model = parse_model(text, "its model file")
        parse_settings(texts[output], "its run file")
    except InputError as error:
        raise InputError(f"{source}: this cannot be expressed: {error}") from None
    for path in texts:
        check_output(path, draft.files)
        if path.exists() and not force:
            raise InputError(f"{path}: this file exists; use --force to replace it, or choose another name")
    with contextlib.ExitStack() as both:
        for path, content in texts.items():
            both.enter_context(replacing(path)).write_text(content, encoding="utf-8")
    counts = {"state": len(model.states), "parameter": len(model.parameters)}
    size = ", ".join(f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
    return f"wrote {output} and {beside}: {size}", draft.notes
