"""From the text of a problem to the `Pde` that every solver reads.

`spec.resolve` gives a description one spelling, `build.build` turns it into a `model.Pde`, and:

- `inputs` reads YAML and Python files, tables and gridded data;
- `language` turns an expression into a tree, and computes trees on arrays;
- `assembly` reads each key of a description into the Pde;
- `analysis` checks a Pde, and finds the features of its data.
"""
