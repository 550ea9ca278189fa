package io.flotilla.transport.internal.offload;

import com.google.common.primitives.Longs;
import java.io.IOException;
import java.nio.channels.SocketChannel;
import java.time.Duration;

/**
 * TCP doubles its wait after each lost retransmission, so data resumes up to as long after an
 * outage as that lasted. Linux can bound the wait from 6.15 on.
 */
public final class TcpRetransmits {
  private static final int SOL_TCP = 6;
  private static final int TCP_RTO_MAX_MS = 44;

  private TcpRetransmits() {}

  /**
   * Bounds the wait of a connection that must outlive an outage of some length. The kernel gives a
   * connection up after 15 tries, so they cannot come more often than ten in that time.
   */
  public static void bound(SocketChannel socket, Duration outage) throws IOException {
    int waitMs = (int) Longs.constrainToRange(outage.toMillis() / 10, 1_000, 120_000);
    Descriptors.setOption(
        socket.getLocalAddress(), socket.getRemoteAddress(), SOL_TCP, TCP_RTO_MAX_MS, waitMs);
  }
}
