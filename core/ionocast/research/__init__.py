"""The published methods: station TEC, and network methods scored side by side."""
