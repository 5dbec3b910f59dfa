"""Messages between ranks."""

import pickle
import time
from typing import Any, NamedTuple, Self

from mpi4py import MPI
from mpi4py.util import pkl5


class Parcel(NamedTuple):
    """A pickle whose arrays travel beside it, so that neither end makes a second copy of them."""

    data: bytes
    buffers: list[pickle.PickleBuffer]

    @classmethod
    def of(cls, content: Any) -> Self:
        buffers: list[pickle.PickleBuffer] = []
        return cls(pickle.dumps(content, protocol=5, buffer_callback=buffers.append), buffers)

    def open(self) -> Any:
        return pickle.loads(self.data, buffers=self.buffers)


class Channel:
    """Sends and receives without blocking, since a blocking MPI call burns a core while it waits."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self.size, self._idle = comm, comm.size, 0
        self._sending: list[MPI.Request] = []
        self._receiving: list[tuple[int, MPI.Request]] = []

    def send(self, rank: int, *message: Any) -> None:
        self._sending.append(self._comm.isend(message, rank))

    def receive(self) -> tuple[int, Any] | None:
        """Return a rank and its next message, if one has arrived."""
        status = MPI.Status()
        self._sending = [request for request in self._sending if not request.Test()]
        for _ in range(2):  # the first probe after a pause may only set the library moving
            while message := self._comm.improbe(status=status):
                self._receiving.append((status.source, message.irecv()))
        waiting = set()
        for entry in self._receiving:
            if entry[0] not in waiting:
                done, content = entry[1].test()
                if done:
                    self._receiving = [other for other in self._receiving if other is not entry]
                    self._idle = 0
                    return entry[0], content
                waiting.add(entry[0])
        return None

    def broadcast(self, parcel: Parcel | None) -> Parcel:
        """Return rank 0's `parcel`, of any size, on every rank. This one blocks."""
        self.flush()
        return pkl5.Intracomm(self._comm).bcast(parcel)

    def pause(self) -> None:
        """Sleep, the longer the longer nothing has happened."""
        self._idle += 1
        time.sleep(min(2e-3, 1e-5 * (1 if self._receiving else self._idle)))

    def flush(self) -> None:
        while not MPI.Request.Testall(self._sending):
            self.pause()
