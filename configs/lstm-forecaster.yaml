model: {name: lstm-forecaster, window: 16, units: 16, smooth: 8}
trainer: {lr: 5e-3}
