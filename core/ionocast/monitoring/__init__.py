"""Statistics, status and scenes for operators. Nothing here decides a bound."""
