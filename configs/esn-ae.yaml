model:
  name: esn-ae
  window: 32
  units: 64
  code: 8
  density: 0.1
  radius: 0.9
  input_scale: 0.5
  readout: linear
trainer: {lr: 3e-3}
