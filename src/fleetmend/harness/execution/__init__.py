"""Each run in a supervised process of its own, on this computer or a cluster."""
