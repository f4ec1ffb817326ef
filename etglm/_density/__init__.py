"""From fitted counts on cells to a continuous distribution."""
