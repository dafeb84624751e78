"""What a receiver does: interpolation, protection levels and position corrections."""
