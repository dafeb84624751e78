"""The long-running roles: ingest, estimator and replay."""
