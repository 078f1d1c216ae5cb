"""An optical analyzer's TCOD, TN, TP and TSS against each other."""
