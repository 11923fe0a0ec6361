# De Vita, Nocera, Bruneo and Das, table V. The batch size and input scale are ours, by held-out loss.
# It scales by channel, so it takes any series. esn-ae-paper-ecg200-by-position scales as the paper seems to.
data: {scale: minmax, holdout: 0.111, screen: none, rounding: false}  # The paper's 80 parts to train on and 10 to validate.
model:
  name: esn-ae
  window: 96
  frame: 96
  units: 150
  code: 50
  density: 0.1
  radius: 0.9
  input_scale: 1
  readout: tanh
threshold: {name: quantile, q: 0.95, rows: train, caution: 0}
trainer: {lr: 1e-3, max_epochs: 2500, patience: 10, batch_size: 8}
