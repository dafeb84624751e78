"""The role that turns the stream of rays into published grids."""
