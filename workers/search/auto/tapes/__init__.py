"""A model laid out in arrays, and evaluated whole or in part."""
