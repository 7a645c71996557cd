"""Tensor trains (Oseledets 2011): a function on a grid as a product of one matrix an axis."""
