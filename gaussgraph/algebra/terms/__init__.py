"""Single operators and their products, as sympy holds them and as a polynomial does."""
