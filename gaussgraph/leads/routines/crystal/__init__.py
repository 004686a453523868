"""The Green's function of an infinite crystal, from its hoppings."""
