"""The tensor-train network: a layer for each axis, under a head of low rank."""
