"""The ways to plan a fleet's break."""
