"""Verdicts as CSV: `time` (or `row`), `score`, `alarm` and the `channel` most to blame."""

from collections.abc import Iterator, Sequence

import numpy as np

from edgezoo.runtime.feeder import Verdicts
from edgezoo.runtime.text.verdict_csv import as_text
from edgezoo.scoring.result import Result

BLOCK_ROWS = 1 << 18


def csv_blocks(results: Sequence[Result], names: Sequence[str]) -> Iterator[bytes]:
    """The table in pieces. Several series get a first column, `series`, of their names."""
    import polars as pl

    from edgezoo.scoring.frames import blamed

    timed = all(result.time is not None for result in results)
    for index, (result, name) in enumerate(zip(results, names, strict=True)):
        channels = [as_text(channel) for channel in result.channels]
        whole = Verdicts(result.score, result.alarm, result.channel_error, result.silent)
        when = result.time if timed and result.time is not None else np.arange(len(result))
        when = when.astype("datetime64[ms]") if when.dtype == "datetime64[s]" else when
        for start in range(0, len(when), BLOCK_ROWS):
            verdicts = whole.part(start, start + BLOCK_ROWS)
            block = pl.DataFrame(
                {
                    **({"series": as_text(name)} if len(results) > 1 else {}),
                    "time" if timed else "row": when[start : start + BLOCK_ROWS],
                    "score": pl.Series(verdicts.score, nan_to_null=True),
                    "alarm": verdicts.alarm.astype(np.int8),
                    "channel": blamed(verdicts, channels),
                }
            )
            yield block.write_csv(
                include_header=index == start == 0, datetime_format="%Y-%m-%dT%H:%M:%S%.f"
            ).encode()
