model:
  name: os-elm
  units: 28
  input_scale: 0.25
  forgetting: 0.9999
  ridge: 0.1
  clip: 8
  smooth: 8
  washout: 1
threshold: {name: hotelling}
