"""What the zoo offers: the list of its models, and the JSON Schema of a config."""
