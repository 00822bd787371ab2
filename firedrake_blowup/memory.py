def check_memory(*a): pass
def check_dense(*a): pass
def prefers_iterative(*a): return False
