model:
  name: multiscale
  delay: 0
  weighting: prompt
  parts: [forecast, shape, relation, summary]
  units: 16
  shapes: 48
  drift_discount: 20
  modes: null
  rounding: false
  turns: 7
