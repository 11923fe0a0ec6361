# Kim et al., table I and section IV. The scaling, variance floor, draws and epochs are not stated there.
data: {scale: standard, screen: none, rounding: false}
model: {name: cnn-vae, window: 16, latent: 100, width: 16, min_variance: 1e-4, draws: 4}
threshold: {name: quantile, q: 0.95, rows: train, caution: 0}
trainer: {lr: 2e-4, batch_size: 64, max_epochs: 50}
