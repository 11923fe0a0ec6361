"""Train on normal running, list the events of a faulty day, and draw them."""

import edgezoo
from edgezoo.demo.pump import faulty_running, normal_running

# For your own machine, give the path of a file, an array or a DataFrame in place of the simulated pump.
detector = edgezoo.fit(normal_running(2000))
detector.save("pump.safetensors")

result = detector.score(faulty_running())
for event in result.events:
    print(f"Rows {event.start} to {event.end}: {', '.join(event.channels)}")
result.plot().savefig("faults.png")
