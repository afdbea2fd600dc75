"""Blocks, compiled into independent modules and decision diagrams."""
