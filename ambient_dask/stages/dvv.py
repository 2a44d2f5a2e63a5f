from typing import Any


def steps(*arguments: Any) -> Any:
    raise NotImplementedError


def frozen(denoise: Any, dvv: Any) -> Any:
    return denoise
