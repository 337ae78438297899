"""The same studies in plain NumPy, sharing no code with jaxcost: to establish
causes, and as peers.
"""
