package io.flotilla.transport.internal.aeron;

import com.google.common.base.Joiner;
import com.google.common.base.Splitter;
import com.google.common.net.HostAndPort;
import java.util.List;

/**
 * What a sender must know of a receiver, and its text.
 *
 * @param fixedWindow the window of a stream that is not acknowledged
 * @param longestTerm the longest term that the receiver has room to map
 * @param embedded whether its driver is, and so can acknowledge
 * @param tunnelPort the TCP port at which it takes frames that UDP does not bring, or zero
 * @param probe where it answers probes of the path
 */
record PeerAddress(
    HostAndPort endpoint,
    int fixedWindow,
    int socketBuffer,
    int longestTerm,
    boolean embedded,
    int tunnelPort,
    String probe) {

  static PeerAddress parse(String text) {
    List<String> parts = Splitter.on(' ').splitToList(text);
    return new PeerAddress(
        HostAndPort.fromString(parts.get(0)),
        Integer.parseInt(parts.get(1)),
        Integer.parseInt(parts.get(2)),
        Integer.parseInt(parts.get(3)),
        Boolean.parseBoolean(parts.get(4)),
        Integer.parseInt(parts.get(5)),
        parts.get(6));
  }

  String text() {
    return Joiner.on(' ')
        .join(endpoint, fixedWindow, socketBuffer, longestTerm, embedded, tunnelPort, probe);
  }
}
