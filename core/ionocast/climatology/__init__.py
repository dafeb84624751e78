"""NeQuick-G and IRI, with their solar flux fitted to a measured map. Each needs an optional package."""
