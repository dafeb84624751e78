"""Ingest: streams from casters to levelled slant TEC on the Redis Stream."""
