"""Following a probability through time: observations, the ensemble Kalman filter and the tracker."""
