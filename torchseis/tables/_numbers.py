def parse_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def shown(value: object) -> str:
    return repr(value)
