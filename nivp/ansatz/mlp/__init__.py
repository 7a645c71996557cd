"""The method of Finzi et al. (2023): an MLP for each field, moved by least squares."""
