from pathlib import Path
from typing import Annotated, Any

import typer

from edgezoo.cli.shared import completion
from edgezoo.cli.shared.options import (
    AsJson,
    Assignments,
    Label,
    ReportFile,
    check_report,
    reader_settings,
    refuse_among,
)
from edgezoo.cli.shared.output import note, report, say, size, table
from edgezoo.core.errors import InputError


def command(
    checkpoint: Annotated[
        str,
        typer.Argument(
            metavar="CHECKPOINT",
            help="A checkpoint, run folder or shipped checkpoint's name.",
            autocompletion=completion.detectors,
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="PATH", help="The file, or for C and Verilog the folder.")],
    format: Annotated[
        str | None, typer.Option(metavar="onnx|tflite|c|verilog", help="[default: the suffix of --out]")
    ] = None,
    precision: Annotated[
        str | None, typer.Option(metavar="float32|int8|q20", help="[default: float32; q20 for Verilog]")
    ] = None,
    data: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Rows to calibrate and verify on. [default: the run's own]"),
    ] = None,
    label: Label = None,
    max_loss: Annotated[
        float, typer.Option(metavar="X", help="The most that quantizing may cost, as a share.")
    ] = 0.02,
    name: Annotated[
        str | None, typer.Option(help="The prefix in generated code. [default: the folder's name]")
    ] = None,
    counts: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CHANNEL=SCALE[,OFFSET]",
            help="For q20, and for NAME_push in C: reading = count * scale + offset.",
        ),
    ] = None,
    sensitivity: Annotated[
        float | None,
        typer.Option(metavar="X", help="1 is as trained, 2 finds smaller faults, 0.5 is quieter."),
    ] = None,
    page: ReportFile = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Write the whole detector for a device, and verify it."""
    settings = {"label": label, **reader_settings(assignments)}
    refuse_among(out, [checkpoint, data])
    check_report(page, [checkpoint, data, out])
    scales = dict(map(_parse_counts, counts or ()))
    from edgezoo.export.exporter import export
    from edgezoo.loading import load_detector

    detector: Any = (
        checkpoint if sensitivity is None else load_detector(checkpoint).with_sensitivity(sensitivity)
    )
    result = export(
        detector,
        out,
        format,
        precision=precision,
        data=data,
        max_loss=max_loss,
        name=name,
        counts=scales,
        **settings,
    )
    if page:
        from edgezoo.report.exports import write_export_report

        write_export_report(page, detector, result, data, settings)
    report(result, as_json, describe)


def _parse_counts(text: str) -> tuple[str, list[float]]:
    channel, _, numbers = text.rpartition("=")
    try:
        return channel, [float(number) for number in numbers.split(",", 1)]
    except ValueError:
        raise InputError(
            f"--counts cannot be {text!r}. Write it like pressure=0.01 or temp=0.1,-40."
        ) from None


def describe(result: dict[str, Any]) -> None:
    check = result["verified"]
    say(f"Wrote {result['path']} ({result['format']}, {result['precision']}, {size(result['bytes'])}).")
    if result["format"] == "c":
        note("That is the size of the folder. For flash and RAM, run edgezoo bench with a --target.")
    say(
        f"Verified on {check['on']} and injected faults: "
        f"{check['steps']:,} steps, {check['alarms']:,} of them alarms."
    )
    if "firmware_rows" in check:
        say(f"The self-test passes, and firmware's calls match a stream on {check['firmware_rows']:,} rows.")
    if result["precision"] == "float32":
        say(f"Scores differ by at most {check['max_relative_error']:.1e} (limit {check['tolerance']:.0e}).")
        return
    rows = [("threshold", f"{result['threshold']:.4g}, recalibrated")]
    if "int8_share" in result:
        sizes = f"{size(result['weight_bytes'])}, from {size(result['float32_weight_bytes'])}"
        rows.append(("int8 weights", f"{result['int8_share']:.1%} of all constants; {sizes}"))
    if "arithmetic" in check:
        in_integers = check["arithmetic"] == "integer"
        rows.append(("arithmetic", "integers in dense and convolution layers" if in_integers else "float32"))
    rows += [
        ("score correlation", f"{check['score_correlation']:.5f}"),
        ("alarm agreement", f"{check['alarm_agreement']:.2%}"),
        ("false alarms", "{quantized:.2%}, from {float32:.2%}".format(**check["false_alarm_rate"])),
    ]
    if "simulator" in check:
        steps = f"{check['simulated_steps']:,} steps pass in {check['simulator']}"
        rows.append(("test bench", steps if check["simulator"] else "not run: no simulator is installed"))
    if check["roc_auc"]:
        rows.append(
            ("ROC-AUC", "{quantized:.4f}, from {float32:.4f} ({change:+.4f})".format(**check["roc_auc"]))
        )
    table([*rows, ("loss", f"{check['loss']:.2g} (limit {check['max_loss']:g})")])
    if (result["format"], result["precision"]) == ("c", "int8"):
        say("int8 still computes in floating point, so a 32-bit core with no FPU is quicker in q20.")
    elif (result["format"], result["precision"]) == ("onnx", "int8"):
        say("In ONNX, int8 has smaller weights than float32, but is slower on a processor with an FPU.")
