"""A model's chain, or its decision process, in the file formats of other tools."""
