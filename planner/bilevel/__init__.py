"""Games of a leader and linear followers, solved exactly as one mixed-integer program."""
