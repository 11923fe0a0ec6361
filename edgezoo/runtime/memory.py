"""All that a stream remembers, and the file that it is saved in."""

from __future__ import annotations

import base64
import json
from dataclasses import asdict, dataclass, field

import numpy as np

from edgezoo.core.arrays import Floats
from edgezoo.core.errors import InputError
from edgezoo.core.files import PathLike, read_limited, write_whole
from edgezoo.runtime.alarms import AlarmState
from edgezoo.runtime.machine.kinds import Totals
from edgezoo.runtime.machine.rounding import GridSearch
from edgezoo.runtime.machine.teaching import Teaching
from edgezoo.runtime.resampling import OpenRow
from edgezoo.runtime.spec import AGE, Spec, check_format_version, checksum

FORMAT_VERSION = 1


@dataclass
class Memory:
    state: Floats
    """The step function's flat state."""
    rows: Floats
    """The latest rows, one fewer than a window."""
    last_good: Floats
    held: tuple[float, Floats]
    """The score and channel errors that hold until the next step."""
    seen: int
    """Rows since the last restart."""
    empty_streak: int
    last_time: float | None
    open_row: OpenRow = field(default_factory=OpenRow)
    alarm: AlarmState = field(default_factory=AlarmState)
    sensitivity: float | None = None
    """If it was set on the stream."""
    totals: Totals = field(default_factory=Totals)
    departed: int = 0
    """For how many rows the readings have been outside their rhythm."""
    teaching: Teaching = field(default_factory=Teaching)
    verdict: tuple[float, Floats] | None = None
    """The last row's score and channel errors, which a rhythm or a signature may have changed from `held`."""
    before_lesson: Floats | None = None
    """The state that comes back if the lesson of a spare state is dropped."""
    grids: list[GridSearch] = field(default_factory=list)
    """One for each channel in which rounding is allowed for. They outlast a gap."""

    @classmethod
    def fresh(cls, spec: Spec) -> Memory:
        channels = len(spec.channels)
        return cls(
            state=np.zeros(spec.state_size, np.float32),
            rows=np.empty((0, channels), np.float32),
            last_good=np.array(spec.fill, np.float32),
            held=(np.nan, np.full(channels, np.nan, np.float32)),
            seen=0,
            empty_streak=spec.max_gap + 1,  # A stream opens as if in a gap, and waits for a reading.
            last_time=None,
            grids=[GridSearch(each.mean) for each in spec.known.rounding],
        )

    def restart(self, spec: Spec) -> None:
        """Start over after a long gap, keeping what was learned and an alarm that is on."""
        fresh = Memory.fresh(spec)
        self.rows, self.last_good, self.held = fresh.rows, fresh.last_good, fresh.held
        self.seen, self.empty_streak = fresh.seen, fresh.empty_streak
        self.totals, self.departed, self.verdict = fresh.totals, fresh.departed, None
        if len(self.state):
            self.state[AGE] = 0

    def save(self, path: PathLike, spec: Spec) -> None:
        score, channel_error = self.held
        numbers = np.concatenate(
            [self.state, self.last_good, channel_error, [score], self.rows.ravel()], dtype="<f4"
        )
        content = {
            "detector": spec.fingerprint,
            "numbers": _text(numbers),
            "alarm": bool(score > np.float32(spec.threshold)),  # Readers without an alarm rule hold this.
            "alarm_state": asdict(self.alarm),
            "sensitivity": self.sensitivity,
            "seen": self.seen,
            "empty_streak": self.empty_streak,
            "last_time": self.last_time,
            # A run that ends writes out its open row, and the next may begin with that row's time.
            "open_row": {**asdict(self.open_row), "last_time": None},
            "totals": self.totals.last,
            "departed": self.departed,
            "verdict": self.verdict and _text(np.append(*self.verdict)),
            "teaching": asdict(self.teaching),
            "before_lesson": None if self.before_lesson is None else _text(self.before_lesson),
            "grids": [asdict(each) for each in self.grids],
        }
        document = {"format_version": FORMAT_VERSION, "crc32": checksum(content), "stream": content}
        write_whole(path, json.dumps(document).encode())

    @classmethod
    def load(cls, path: PathLike, spec: Spec) -> Memory:
        channels = len(spec.channels)
        text = read_limited(path, "state", 8192 + 8 * (2 * spec.state_size + (spec.window + 288) * channels))
        try:
            document = json.loads(text)
            check_format_version(document["format_version"], FORMAT_VERSION, path)
            content = document["stream"]
            if checksum(content) != document["crc32"]:
                raise ValueError("checksum")
            if content["detector"] != spec.fingerprint:
                raise InputError(f"{path} is the state of another detector. Name a new state file.")
            numbers = _numbers(content["numbers"])
            ends = np.cumsum([spec.state_size, channels, channels, 1])
            state, last_good, channel_error, score, rows = np.split(numbers, ends)
            held = (float(score[0]), channel_error)
            counts = int(content["seen"]), int(content["empty_streak"])
            clock = content["last_time"], OpenRow(**content.get("open_row", {}))
            alarm = AlarmState(**content.get("alarm_state", {})), content.get("sensitivity")
            machine = Totals(content.get("totals", {})), content.get("departed", 0)
            taught = Teaching.from_plain(content["teaching"]) if "teaching" in content else Teaching()
            rows, last = rows.reshape(-1, channels), _numbers(content.get("verdict") or "")
            verdict = (float(last[0]), last[1:]) if len(last) else None
            before = _numbers(kept).reshape(state.shape) if (kept := content.get("before_lesson")) else None
            grids = [GridSearch(**each) for each in content.get("grids", ())]
            if len(grids) != len(spec.known.rounding):  # The same network may come with other rules.
                grids = cls.fresh(spec).grids
            return cls(
                state,
                rows,
                last_good,
                held,
                *counts,
                *clock,
                *alarm,
                *machine,
                taught,
                verdict,
                before,
                grids,
            )
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, IndexError, RecursionError) as error:
            raise InputError(
                f"{path} is not a stream's state, or is damaged. Name a new state file."
            ) from error


def _text(numbers: Floats) -> str:
    return base64.b64encode(numbers.astype("<f4").tobytes()).decode()


def _numbers(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text), "<f4").astype(np.float32)
