"""`report` and `summary --csv`: files made from a result. Nothing here is collective."""

from pathlib import Path

from pmsossm.errors import InputError
from pmsossm.pipeline.outputs import check_output, spare_result
from pmsossm.results.result import Result


def report(result: Result, output: Path, figures: Path | None = None) -> None:
    from pmsossm.pipeline.bands import prediction_band
    from pmsossm.reporting.report import write_report

    check_output(output, [result.path], (".html", ".htm"))
    if figures is not None:
        try:
            figures.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{figures}: cannot make the folder for the figures: {error.strerror}") from None
    kinds = {"validation": result.validation_recordings, "free_run": result.recordings}
    bands = {
        kind: prediction_band(result, recordings[0])
        for kind, recordings in kinds.items()
        if recordings and result.interval_method
    }
    write_report(result, output, figures, bands)


def export_estimates(result: Result, output: Path) -> None:
    check_output(output, [result.path])
    spare_result(output, force=False)
    result.to_csv(output)
