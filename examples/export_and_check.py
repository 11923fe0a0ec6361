"""Export to ONNX, measure the file, and score with it."""

import edgezoo
from edgezoo.demo.pump import faulty_running, normal_running
from edgezoo.export import bench, export

detector = edgezoo.fit(normal_running(2000))

# The file appears only if onnxruntime gives the same scores as the detector.
written = export(detector, "pump.onnx")
print(f"{written['bytes']:,} bytes; scores differ by {written['verified']['max_relative_error']:.0e} at most")
print(f"A step takes {bench('pump.onnx')['latency_us']['p50']:.0f} microseconds on this computer")

exported = edgezoo.load("pump.onnx")
print(f"The file finds {len(exported.score(faulty_running()).events)} events")
