package io.flotilla.transport.internal.aeron;

import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.offload.UdpOffload;
import java.io.IOException;
import java.net.StandardSocketOptions;
import java.nio.ByteBuffer;
import java.nio.channels.DatagramChannel;
import org.agrona.CloseHelper;
import org.agrona.DirectBuffer;
import org.agrona.ErrorHandler;
import org.jspecify.annotations.Nullable;

/** A connected UDP socket: the one that the driver made for a publication, or one in its place. */
final class UdpCarrier implements Carrier {
  private static final int LONGEST_ANSWER = 256;

  final BatchWriter writer;
  private final DatagramChannel socket;

  /** Null if the socket is the driver's, which then reads and closes it. */
  private final @Nullable ByteBuffer answer;

  private UdpCarrier(
      DatagramChannel socket, boolean ours, int datagram, boolean offload, ErrorHandler errors) {
    this.socket = socket;
    answer = ours ? ByteBuffer.allocateDirect(LONGEST_ANSWER) : null;
    writer =
        new BatchWriter(
            socket, datagram, length -> offload && UdpOffload.segment(socket, length), errors);
  }

  /** Writes to the driver's socket. */
  static UdpCarrier on(DatagramChannel socket, int datagram, boolean offload, ErrorHandler errors) {
    return new UdpCarrier(socket, false, datagram, offload, errors);
  }

  /** Opens a socket on another port. */
  static UdpCarrier open(Destination to, int datagram, boolean offload, ErrorHandler errors)
      throws IOException {
    DatagramChannel socket = Sockets.onFreePort(to.local(), Sockets::datagram);
    try {
      socket.setOption(StandardSocketOptions.SO_SNDBUF, to.sendBuffer());
      socket.connect(to.peer()).configureBlocking(false);
      return new UdpCarrier(socket, true, datagram, offload, errors);
    } catch (IOException e) {
      socket.close();
      throw e;
    }
  }

  @Override
  public int write(ByteBuffer log, DirectBuffer headers, int from, int to) {
    return writer.writeBatch(log, headers, from, to);
  }

  @Override
  public void send(ByteBuffer frame) {
    writer.send(frame);
  }

  @Override
  public boolean poll(Reader reader) {
    try {
      if (answer == null || socket.read(answer.clear()) <= 0) {
        return false;
      }
    } catch (IOException reportedByIcmp) {
      return false;
    }
    reader.read(this, answer, 0, answer.position());
    return true;
  }

  @Override
  public void close() {
    if (answer != null) {
      CloseHelper.quietClose(socket);
    }
  }
}
