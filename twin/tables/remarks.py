"""What a user wrote that has no effect, or not the one that was probably meant."""

from dataclasses import dataclass

Idle = tuple[str, object, str]  # keys or patterns parted by |; whether they are idle; why


@dataclass(frozen=True)
class Remark:
    """`twin check` lists them all. Each run repeats those that could change its answer."""

    text: str
    matters: bool = True
