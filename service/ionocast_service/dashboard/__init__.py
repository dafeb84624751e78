"""The operator's page, live and as a file, and what it and Prometheus are told."""
