# A day of one channel, read every two minutes: 720-504-720. Set model.window to the rows in your own period.
data: {scale: minmax, screen: none, rounding: false}
model:
  name: dada
  window: 720
  units: null
  decay: 1e-4
  readout: sigmoid
  prior: 0
threshold: {name: fixed, value: 3}
trainer: {lr: 1e-2, max_epochs: 400, patience: 40}
