"""Watch a bearing wear, from its vibration."""

from pathlib import Path

import numpy as np

import edgezoo
from edgezoo.demo.bearing import SPEEDS, vibration, write_wav

speed = SPEEDS[0]
write_wav(vibration(15, speed, seed=0), Path("normal.wav"))
detector = edgezoo.fit("normal.wav", "spectral")

for week, damage in enumerate([0, 0, 0.2, 0.8], 1):
    clip = Path(f"week-{week}.wav")
    write_wav(vibration(3, speed, damage, seed=week), clip)
    result = detector.score(clip)
    print(
        f"Week {week}: {'alarm' if result.alarm.any() else 'normal'}, score {np.nanmedian(result.score):.1f}"
    )
