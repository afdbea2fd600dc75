"""The runs side by side: checked against each other, summarised and drawn."""
