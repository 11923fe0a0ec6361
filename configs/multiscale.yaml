model:
  name: multiscale
  parts: [forecast, shape, relation, summary]
  units: 32
  shapes: 48
  drift_discount: 20
threshold: {name: quantile, caution: 56}
