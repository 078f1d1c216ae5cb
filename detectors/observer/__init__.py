"""An activated sludge basin against its mass balances."""
