"""One module for each kind of asset, holding all of its physics."""
