"""The driver's way to the allocator's weights."""

from .allocator import Portfolio as Portfolio
