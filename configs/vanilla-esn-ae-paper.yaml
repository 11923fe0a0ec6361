# De Vita, Nocera, Bruneo and Das, section VI. The input scale and ridge are ours, by held-out loss.
data: {scale: minmax, holdout: 0.111, screen: none, rounding: false}  # The paper's 80 parts to train on and 10 to validate.
model:
  name: vanilla-esn-ae
  window: 100
  frame: 100
  units: 100
  density: 0.1
  radius: 0.9
  input_scale: 1
  ridge: 1e-4
threshold: {name: quantile, q: 0.95, rows: train, caution: 0}
