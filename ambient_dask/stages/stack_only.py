from typing import Any


def fuse(*arguments: Any) -> Any:
    raise NotImplementedError
