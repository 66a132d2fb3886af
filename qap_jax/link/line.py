"""One connection between two processes: whole messages, and a heartbeat that tells a busy peer from a dead one."""

import contextlib
import queue
import socket
import struct
import threading

from qap_jax import interrupts

_LENGTH = struct.Struct("!Q")
_HEARTBEAT = b""
_BEAT_SECONDS, _POLL_SECONDS, _CLOSING_SECONDS = 1.0, 0.05, 5.0
# A process that has been told to end waits no longer than this for a silent peer, since it is about to be killed.
_HURRIED_BEATS = 5
_READ_BYTES = 2**20


class Line:
    def __init__(self, connection: socket.socket, patience: float) -> None:
        """The peer counts as gone after `patience` seconds of silence."""
        connection.settimeout(_BEAT_SECONDS)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket, self._most_silent_beats = connection, patience / _BEAT_SECONDS
        self._interruption = interrupts.current()
        self._messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._sending, self._ended = threading.Lock(), threading.Event()
        # Silence is counted in waits, not by the clock, so that a job that was suspended as a whole goes on.
        self._silent_beats = 0
        for work in (self._read, self._beat):
            threading.Thread(target=work, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        hurried = self._interruption.signal_number and self._silent_beats >= _HURRIED_BEATS
        return not (self._ended.is_set() or hurried or self._silent_beats >= self._most_silent_beats)

    def send(self, message: bytes) -> None:
        """A failure shows at the next `receive`."""
        unsent = memoryview(_LENGTH.pack(len(message)) + message)
        with self._sending, contextlib.suppress(OSError):
            while unsent and self.is_alive:
                with contextlib.suppress(TimeoutError):
                    unsent = unsent[self._socket.send(unsent) :]

    def poll(self, seconds: float = 0) -> bytes | None:
        try:
            return self._messages.get(timeout=seconds)
        except queue.Empty:
            return None

    def receive(self) -> bytes | None:
        """The next message, or None if the peer has gone."""
        while self.is_alive:
            if message := self.poll(_POLL_SECONDS):
                return message
        return self.poll()

    def close(self) -> None:
        """Closing before the peer has read everything could discard the last message."""
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
            if self.is_alive:
                self._ended.wait(_CLOSING_SECONDS)
        self._socket.close()

    def _beat(self) -> None:
        while not self._ended.wait(_BEAT_SECONDS):
            self.send(_HEARTBEAT)

    def _read(self) -> None:
        with contextlib.suppress(OSError, EOFError):
            while True:
                (length,) = _LENGTH.unpack(self._exactly(_LENGTH.size))
                if length != len(_HEARTBEAT):
                    self._messages.put(self._exactly(length))
        self._ended.set()
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def _exactly(self, length: int) -> bytes:
        data = bytearray()
        while len(data) < length:
            try:
                piece = self._socket.recv(min(length - len(data), _READ_BYTES))
            except TimeoutError:
                self._silent_beats += 1
                continue
            if not piece:
                raise EOFError
            data += piece
            self._silent_beats = 0
        return bytes(data)
