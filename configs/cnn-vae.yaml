model: {name: cnn-vae, window: 16, latent: 8, width: 2, min_variance: 0.01}
trainer: {lr: 2e-3, max_epochs: 50}
