"""`auto` on several axes: each column's own fit, and their dependence as mixtures of normals."""
