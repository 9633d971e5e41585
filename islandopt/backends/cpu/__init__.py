"""Islands in the memory of this process, stepped by its threads."""
