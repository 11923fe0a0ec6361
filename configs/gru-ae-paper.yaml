# De Vita, Nocera, Bruneo and Das, section VI. The batch size is not stated there.
data: {scale: minmax, holdout: 0.111, screen: none, rounding: false}  # The paper's 80 parts to train on and 10 to validate.
model: {name: gru-ae, window: 100, frame: 100, units: 100}
threshold: {name: quantile, q: 0.95, rows: train, caution: 0}
trainer: {lr: 1e-3, max_epochs: 2500, patience: 10, batch_size: 32}
