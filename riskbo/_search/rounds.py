MOST_IN_TURN = add_best = add_each = round_size = None
