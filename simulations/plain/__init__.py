"""The same studies in plain NumPy, sharing no estimator with jaxcost: to establish
causes, and as peers.
"""
