"""Built-in rig descriptions and example specifications."""
