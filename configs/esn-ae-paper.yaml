# De Vita, Nocera, Bruneo and Das, section VI. The batch size and input scale are not stated there.
data: {scale: minmax, holdout: 0.111, screen: none, rounding: false}  # The paper's 80 parts to train on and 10 to validate.
model:
  name: esn-ae
  window: 100
  frame: 100
  units: 100
  code: 50
  density: 0.1
  radius: 0.9
  input_scale: 1
  readout: tanh
threshold: {name: quantile, q: 0.95, rows: train, caution: 0}
trainer: {lr: 1e-3, max_epochs: 2500, patience: 10, batch_size: 32}
