# Sakuma and Matsutani, table 1, which states the units and both forgetting rates.
data: {scale: standard, screen: none, rounding: false}
model:
  name: rls-esn
  units: 28
  density: 0.1
  radius: 0.9
  leak: 0.5
  input_scale: 0.5
  forgetting: 0.9999
  ridge: 0.1
  clip: null
  smooth: 1
  washout: 16
threshold: {name: hotelling, q: 0.999, r: 0.9999, clip: null, tighten: true}
