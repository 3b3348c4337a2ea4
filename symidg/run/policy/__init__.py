"""The policy's moments, its estimate and that estimate's covariance."""
