"""The free energy and the linear response of a quadratic model in equilibrium."""
