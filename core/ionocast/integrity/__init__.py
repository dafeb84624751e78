"""Only what decides a bound or an alert."""
