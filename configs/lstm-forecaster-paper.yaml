# Sakuma and Matsutani, table 1, which states the window and r. The units are those of their other models.
data: {scale: standard, screen: none, rounding: false}
model: {name: lstm-forecaster, window: 128, units: 28, smooth: 1}
threshold: {name: hotelling, q: 0.999, r: 0.9999, clip: null, tighten: true}
trainer: {lr: 1e-2, max_epochs: 40}
