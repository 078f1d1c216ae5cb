"""A module per plant of `weirwatch demo --plant`, each with `scene(periods)`."""
