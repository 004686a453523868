"""From a model and its settings to plain matrices and Wilson chains.

A shell is the impurity with the chains up to one site. The first shell ends at f₀, the site that
couples to the impurity. A sector is the set of a shell's states with given quantum numbers.
"""
