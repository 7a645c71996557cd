"""The steps of `build`. Each reads some keys of a description, and adds them to the Pde."""
