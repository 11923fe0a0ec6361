# De Vita, Nocera, Bruneo and Das, section VI. The input scale and ridge are not stated there.
data: {scale: minmax, holdout: 0.111}  # The paper's 80 parts to train on and 10 to validate.
model:
  name: vanilla-esn-ae
  window: 100
  frame: 100
  units: 100
  density: 0.1
  radius: 0.9
  input_scale: 1
  ridge: 1e-2
threshold: {name: quantile, q: 0.95, rows: train}
