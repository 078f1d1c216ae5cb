"""A batch reactor's biological parameters against their normal values."""
