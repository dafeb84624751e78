"""The ionosphere model: harmonic basis, Kalman filter and grid fit."""
