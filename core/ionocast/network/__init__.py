"""The reference network as the estimator sees it: its stations, and their rays side by side."""
