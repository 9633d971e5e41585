"""Fish school search and its variants."""
