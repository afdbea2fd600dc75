"""The fleet as arrays, and its crews: what pooled hours allow, and how jobs are packed into them."""
