"""Messages between ranks."""

import pickle
import time
from collections import deque
from typing import Any, NamedTuple, Self

from mpi4py import MPI
from mpi4py.util import pkl5

_PIECE_BYTES = 1 << 30
"""A longer message travels in pieces, since an MPI without large counts takes less than 2 GiB at once."""
_LAST, _MORE = 0, 1
"""The tags of a message's last piece, and of its others."""


class Parcel(NamedTuple):
    """A pickle whose arrays travel beside it, so that neither end makes a second copy of them."""

    data: bytes
    buffers: list[pickle.PickleBuffer]

    @classmethod
    def of(cls, content: Any) -> Self:
        """Pickle `content`, without copying its arrays."""
        buffers: list[pickle.PickleBuffer] = []
        return cls(pickle.dumps(content, protocol=5, buffer_callback=buffers.append), buffers)

    def open(self) -> Any:
        """Return the content."""
        return pickle.loads(self.data, buffers=self.buffers)


class _Transfer(NamedTuple):
    request: MPI.Request
    data: bytearray
    last: bool


class Channel:
    """Sends and receives without blocking, since a blocking MPI call burns a core while it waits."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self.size = comm.size
        self._idle = 0
        self._sending: list[MPI.Request] = []
        self._receiving: dict[int, deque[_Transfer]] = {}
        """By rank, the pieces on their way, in order."""
        self._begun: dict[int, list[bytearray]] = {}
        """By rank, the pieces that have arrived of its next message."""

    def send(self, rank: int, *message: Any) -> None:
        """Start to send a tuple of picklable things to a rank, and return at once."""
        data = memoryview(MPI.pickle.dumps(message))
        for start in range(0, len(data), _PIECE_BYTES):
            stop = start + _PIECE_BYTES
            tag = _MORE if stop < len(data) else _LAST
            self._sending.append(self._comm.Isend([data[start:stop], MPI.BYTE], rank, tag))

    def receive(self) -> tuple[int, Any] | None:
        """Return a rank and its next message, if one has arrived."""
        self._sending = [request for request in self._sending if not request.Test()]
        for _ in range(2):  # the first probe after a pause may only set the library moving
            self._probe()
        for rank, pieces in list(self._receiving.items()):
            while pieces and pieces[0].request.Test():
                piece = pieces.popleft()
                if not pieces:
                    del self._receiving[rank]
                self._begun.setdefault(rank, []).append(piece.data)
                if piece.last:
                    self._idle = 0
                    parts = self._begun.pop(rank)
                    return rank, MPI.pickle.loads(b"".join(parts) if len(parts) > 1 else parts[0])
        return None

    def _probe(self) -> None:
        """Begin to receive the pieces that other ranks offer."""
        status = MPI.Status()
        while offered := self._comm.Improbe(status=status):
            data = bytearray(status.Get_count(MPI.BYTE))
            piece = _Transfer(offered.Irecv([data, MPI.BYTE]), data, status.tag == _LAST)
            self._receiving.setdefault(status.source, deque()).append(piece)

    def broadcast(self, parcel: Parcel | None) -> Parcel:
        """Return rank 0's `parcel`, of any size, on every rank. This one blocks."""
        self.flush()
        return pkl5.Intracomm(self._comm).bcast(parcel)

    def pause(self) -> None:
        """Sleep, the longer the longer nothing has happened."""
        self._idle += 1
        time.sleep(min(2e-3, 1e-5 * (1 if self._receiving else self._idle)))

    def flush(self) -> None:
        """Wait until every message has been sent."""
        while not MPI.Request.Testall(self._sending):
            self.pause()
