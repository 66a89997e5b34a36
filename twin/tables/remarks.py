"""What a user wrote that has no effect, or not the one that was probably meant."""

from dataclasses import dataclass

from twin.messages import Message

# A test for keys that have no effect in a case. It has three parts:
# 1. the keys, or patterns of keys, separated by "|";
# 2. a value that is true if those keys have no effect;
# 3. the reason to give the user.
IdleKeyTest = tuple[str, object, str]


@dataclass(frozen=True)
class Remark:
    """A note on the user's input.

    `twin check` lists every remark. A run repeats only those that matter, which means that they
    could change its answer.
    """

    text: Message
    matters: bool = True
