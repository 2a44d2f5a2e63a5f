from typing import Any


def steps(*arguments: Any) -> Any:
    raise NotImplementedError
