model:
  name: rls-esn
  units: 28
  density: 0.1
  radius: 0.9
  leak: 0.5
  input_scale: 0.5
  forgetting: 0.9999
  ridge: 0.1
  clip: 8
  smooth: 8
  washout: 16
threshold: {name: hotelling}
