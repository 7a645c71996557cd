"""The tensor-train network: a basis for each axis, under a head of low rank."""
