"""Policy iteration for any costs, and the pricing of side constraints. `optimum` is the way in."""
