"""Keys, rate limits and connection limits."""
