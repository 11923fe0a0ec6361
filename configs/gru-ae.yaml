model: {name: gru-ae, window: 32, units: 16}
trainer: {lr: 3e-3}
