"""Each tag against its neighbours."""
