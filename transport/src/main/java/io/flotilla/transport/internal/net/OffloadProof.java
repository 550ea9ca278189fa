package io.flotilla.transport.internal.net;

import com.google.common.primitives.Ints;
import java.io.IOException;
import java.net.DatagramPacket;
import java.net.SocketAddress;
import java.net.SocketTimeoutException;
import java.nio.ByteBuffer;
import java.nio.channels.DatagramChannel;
import java.util.Optional;
import java.util.concurrent.TimeUnit;

/**
 * Sends a batch of probes in one write, and sees from the answers how they arrived. That the kernel
 * takes the option proves nothing: it may fail each write, or ignore the option and send one long
 * datagram, and a device may drop the batch.
 */
public final class OffloadProof {
  /** What is said of a path that drops batches. */
  public static final String VANISH = "batches vanish on the way";

  private static final int MOST_SEGMENTS = 4;
  private static final int TRIES = 12;

  /** So many batches lost, each before a single probe that was answered, are not chance. */
  private static final int STRIKES = 8;

  private final DatagramChannel socket;
  private final SocketAddress peer;
  private final int datagram;
  private final ByteBuffer batch;

  /** The socket must have been told to cut writes into datagrams of the given length. */
  OffloadProof(DatagramChannel socket, SocketAddress peer, long token, int datagram, int segments) {
    this.socket = socket;
    this.peer = peer;
    this.datagram = datagram;
    batch = ByteBuffer.allocate(datagram * Math.min(segments, MOST_SEGMENTS));
    for (int at = 0; at < batch.capacity(); at += datagram) {
      batch.putLong(at, token);
    }
  }

  /** Returns what is said of a kernel that fails segmented writes. */
  public static String refusal(IOException error) {
    return "the kernel refuses it: " + error.getMessage();
  }

  /** Returns nothing if offload works, or if too little is answered to tell. */
  Optional<String> fault(long roundTripNs) throws IOException {
    socket
        .socket()
        .setSoTimeout((int) TimeUnit.NANOSECONDS.toMillis(2 * roundTripNs + PathProbe.WAIT_NS));
    boolean failedBefore = false;
    for (int tries = 0, strikes = 0; tries < TRIES; tries++) {
      try {
        socket.send(batch.clear(), peer);
        socket.send(batch.clear().limit(PathProbe.SHORTEST_PROBE), peer);
      } catch (IOException e) {
        if (failedBefore) {
          return Optional.of(refusal(e));
        }
        failedBefore = true;
        continue;
      }
      int arrived = nextAnswer();
      if (arrived == datagram) {
        break;
      } else if (arrived > datagram) {
        return Optional.of("the kernel accepts the option and ignores it");
      } else if (arrived == PathProbe.SHORTEST_PROBE && ++strikes == STRIKES) {
        return Optional.of(VANISH);
      }
    }
    return Optional.empty();
  }

  /** Returns the length that the peer says has arrived, or zero if it says nothing in time. */
  private int nextAnswer() throws IOException {
    byte[] answer = new byte[PathProbe.ANSWER];
    try {
      socket.socket().receive(new DatagramPacket(answer, answer.length));
      return Ints.fromByteArray(answer);
    } catch (SocketTimeoutException silence) {
      return 0;
    }
  }
}
