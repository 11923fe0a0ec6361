# Eight channels on a 2 x 4 grid, with linked reservoirs:  0 1 2 3
#                                                          4 5 6 7
# For any other number of channels, set model.neighbours, or set it to null.
data: {scale: standard, screen: none, rounding: false}
model:
  name: sodesn
  neighbours: [[1, 4], [0, 2, 5], [1, 3, 6], [2, 7], [0, 5], [1, 4, 6], [2, 5, 7], [3, 6]]
  units: 15
  coupling: 0.2
  ridge: 1e-6
  smooth: 1
  discount_drift: false
threshold: {name: max}
