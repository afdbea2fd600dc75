"""Binary decision diagrams of structure functions."""
