"""File and message formats: bytes in, records out, and back."""
