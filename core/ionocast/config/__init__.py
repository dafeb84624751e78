"""What an operator can set, one module for each section of the TOML file."""
