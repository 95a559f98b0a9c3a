"""What the processes of one run say to each other."""

import msgspec

from agentqdc.runtime.wire import TIME_WORD

Moment = tuple[int, int]
"""A time in picoseconds and an agent's number."""

PackedMoment = tuple[int, int, int]


def pack_moment(moment: Moment) -> PackedMoment:
    return *divmod(moment[0], TIME_WORD), moment[1]


def unpack_moment(packed: PackedMoment) -> Moment:
    return packed[0] * TIME_WORD + packed[1], packed[2]


class Frame(msgspec.Struct, tag=True, array_like=True):
    """``run`` identifies the run, and ``sender`` the process."""

    run: str
    sender: int


class Hello(Frame):
    """The defaults let a peer of another version be read, and so named."""

    version: str
    name: str
    life: str = ""
    """Differs each time that the sender is started."""
    your_life: str = ""
    """The receiver's, as far as the sender knows."""
    party: str = ""
    """A digest of every process's life, once the sender knows them all."""


class Mail(Frame):
    """Envelopes that did not fit in their ``Round``."""

    envelopes: list[bytes]


class Round(Frame):
    """The sender's next step, and the first arrival among the mail that it has just sent to each process."""

    next: PackedMoment | None
    mailed: dict[int, PackedMoment]
    more: int
    """How many ``Mail`` frames follow."""
    envelopes: list[bytes]


class Ask(Frame):
    """A question for the layer above, answered at once and in no simulated time."""

    question: bytes


class Answer(Frame):
    answer: bytes


class Share(Frame):
    """The sender's part of something that all need to know."""

    part: bytes


class Goodbye(Frame):
    """The sender leaves. If ``kind`` names an error, the run has failed."""

    kind: str = ""
    message: str = ""


AnyFrame = Hello | Mail | Round | Ask | Answer | Share | Goodbye
encode_frame = msgspec.msgpack.Encoder().encode
decode_frame = msgspec.msgpack.Decoder(AnyFrame).decode
