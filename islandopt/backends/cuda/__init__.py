"""Islands on an NVIDIA GPU."""
