"""Score readings one by one as they arrive, and carry on after a restart."""

import edgezoo
from edgezoo.demo.pump import faulty_running, normal_running

detector = edgezoo.fit(normal_running(2000))
readings = faulty_running().values  # Your program would read its sensors instead.

stream = detector.stream()
for row in readings[340:490]:
    stream.step(row)
stream.save("pump.state")

# With the saved state, a program that restarts does not have to warm up again.
stream = detector.stream("pump.state")
for second, row in enumerate(readings[490:], 490):
    verdict = stream.step(row)
    if verdict and verdict.alarm:
        print(f"Alarm at second {second}, on {verdict.channel}")
        break
