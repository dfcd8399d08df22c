BatchBuilder = None
