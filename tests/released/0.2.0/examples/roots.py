# roots.py
def spread(selection):
    return sum(int(name) + 1 for name in selection) ** 0.5
