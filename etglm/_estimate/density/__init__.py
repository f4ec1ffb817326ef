"""From fitted counts on cells to a distribution."""
