"""File formats, told apart by content. A library opens each as a tree of arrays."""
