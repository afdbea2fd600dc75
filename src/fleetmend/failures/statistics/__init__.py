"""Tests of trend and of fit, and summaries that need no model."""
