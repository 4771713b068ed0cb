class Counter:
    count: int

ID_COUNTER: Counter

def get_id() -> int: ...
