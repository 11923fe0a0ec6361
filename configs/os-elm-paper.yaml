# Sakuma and Matsutani, table 1, which states the units and both forgetting rates.
data: {scale: standard, screen: none, rounding: false}
model:
  name: os-elm
  units: 28
  input_scale: 0.25
  forgetting: 0.9999
  ridge: 0.1
  clip: null
  smooth: 1
  washout: 1
threshold: {name: hotelling, q: 0.999, r: 0.9999, clip: null, tighten: true}
