"""What operators do to a running service: restrictions, and reloading the configuration."""
