"""What the `[rig]` table asks of a run before its fit begins."""

import dataclasses
from collections.abc import Sequence

from pmsossm.data.recording import Recording
from pmsossm.errors import InputError
from pmsossm.neuro.rig.electrode import measure_electrode
from pmsossm.neuro.rig.sites import possible_terms, sites_of
from pmsossm.neuro.rig.terms import electrode_term, named
from pmsossm.pipeline.run import Run

_NEEDS = {
    "electrode": "an observed membrane potential with a current injected into it",
    "synapses": "an observed membrane potential",
    "simulator": "one membrane potential, which is observed",
}
_ANY = "an observed membrane potential or membrane current, with normal noise"


def with_known_rig(run: Run, recordings: Sequence[Recording]) -> list[Recording]:
    """Refuse a term that cannot be fitted, and add to each recording what is measured of the electrode."""
    _check_forced(run)
    if (spec := run.settings.rig.electrode_recording) is None:
        return list(recordings)
    noise = run.load([spec], "rig.electrode_recording")
    known: dict[str, float] = {}
    for site in sites_of(run.model):
        if site.current:
            try:
                measured = measure_electrode(noise, site)
            except InputError as error:
                raise InputError(f"{run.place}: rig.electrode_recording: {error}") from None
            known |= {named(electrode_term(run.model, site), name): value for name, value in measured.items()}
    return [dataclasses.replace(each, rig=each.rig | known) for each in recordings]


def rig_identity(run: Run) -> dict[str, object]:
    """Only what differs from the defaults, so that a checkpoint from before the table still resumes."""
    changed = run.settings.rig.model_dump(exclude_defaults=True)
    if recording := changed.get("electrode_recording"):
        recording.pop("file", None)  # files may move
    return {f"rig.{key}": value for key, value in changed.items()}


def _check_forced(run: Run) -> None:
    refine, possible = run.settings.refine, possible_terms(run.model)
    for term in run.settings.rig.forced:
        if term not in possible:
            cause = f"the model {run.model.name} does not have {_NEEDS.get(term, _ANY)}"
        elif not (refine.enabled and run.space.free):
            cause = "a rig is fitted by refinement, which needs refine.enabled and a free parameter"
        elif (refine.goal or run.model.goal) != "parameters":
            cause = 'a rig is fitted only with refine.goal = "parameters"'
        else:
            continue
        raise InputError(f"{run.place}: rig.{term}: {cause}")
