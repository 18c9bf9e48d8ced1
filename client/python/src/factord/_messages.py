"""The protocol's messages, built from the descriptors that the package's build compiles.

They live in a pool of their own, so a program may also load modules generated from the same files.
"""

from importlib import resources
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

Message = Any

_pool: Any = descriptor_pool.DescriptorPool()
_descriptors = (resources.files("factord") / "descriptors.bin").read_bytes()
for _file in descriptor_pb2.FileDescriptorSet.FromString(_descriptors).file:
    _pool.Add(_file)

_factory: Any = message_factory
# Protocol Buffers before 4.22 has only the second.
_class_of = getattr(_factory, "GetMessageClass", None) or _factory.MessageFactory().GetPrototype


def _message(name: str) -> Message:
    return _class_of(_pool.FindMessageTypeByName(f"factord.v1.{name}"))


Request = _message("Request")
Response = _message("Response")
Hello = _message("Hello")
Outcome = _message("Outcome")


def _words(enum: str) -> dict[str, int]:
    prefix = "".join(f"_{letter}" if letter.isupper() else letter for letter in enum)[1:] + "_"
    values = _pool.FindEnumTypeByName(f"factord.v1.{enum}").values
    return {value.name[len(prefix) :].lower(): value.number for value in values}


def number(enum: str, word: str) -> int:
    """The value of an enum by its short name, such as "amd" for ORDERING_AMD."""
    words = _words(enum)
    if word not in words:
        raise ValueError(f"{word!r} is not one of {', '.join(map(repr, words))}")
    return words[word]


def word(enum: str, value: int) -> str:
    """The reverse of `number`. A value from a newer daemon comes out in digits."""
    return next((name for name, known in _words(enum).items() if known == value), str(value))
