"""From files to saved results: one section or many, here or on a cluster."""
