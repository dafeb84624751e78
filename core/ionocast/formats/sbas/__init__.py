"""SBAS L1 frames, logs of them, and what a receiver holds after hearing them."""
