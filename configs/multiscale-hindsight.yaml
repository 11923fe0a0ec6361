# For looking back over files: every window is centred on one moment, half a span ago. Move its scores back
# by its delay, as its events are.
data: {screen: none, recognise: false, rounding: false}
model: {name: multiscale, delay: null, weighting: even, modes: 1, rounding: false, turns: 1, units: 32}
threshold: {name: quantile, caution: 56}
