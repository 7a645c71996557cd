"""What a user hands over: YAML and Python files, tables, and gridded data."""
