"""Tables and summaries. They format what other modules compute."""
