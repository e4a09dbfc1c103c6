"""Alternative profiles for prices that are not yet known, and the orders that offer them."""
