"""The SBAS ionospheric grid: its points, its bounds and one published grid."""
