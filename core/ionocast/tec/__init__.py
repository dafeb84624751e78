"""From one station's code and phase to levelled slant TEC."""
