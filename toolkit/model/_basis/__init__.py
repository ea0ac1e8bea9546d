"""The one-dimensional functions of each input, and products of them."""
