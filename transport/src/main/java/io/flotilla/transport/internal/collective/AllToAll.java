package io.flotilla.transport.internal.collective;

import java.util.List;

/** Sends a range of bytes to each of some peers, and takes one from each, all at once. */
public final class AllToAll {
  /** The links to another worker. */
  public record Peer(Incoming in, Outgoing out) {}

  /** What is left to send to a peer, or to receive from it. */
  static final class Range {
    private final Memory memory;
    private final int end;
    private int at;

    Range(Memory memory, int start, int length) {
      this.memory = memory;
      at = start;
      end = start + length;
    }
  }

  private AllToAll() {}

  /** The lists have one element for each peer. */
  static void exchange(Traffic traffic, List<Peer> peers, List<Range> sent, List<Range> received) {
    while (true) {
      boolean progressed = false;
      int awaited = -1;
      for (int i = 0; i < peers.size(); i++) {
        Range out = sent.get(i);
        Range in = received.get(i);
        int before = out.at + in.at;
        if (out.at < out.end) {
          out.at += peers.get(i).out.offer(out.memory, out.at, out.end - out.at);
        }
        if (in.at < in.end) {
          in.at += peers.get(i).in.take(in.memory, in.at, in.end - in.at);
        }
        progressed |= out.at + in.at != before;
        awaited = out.at < out.end || in.at < in.end ? peers.get(i).in.rank() : awaited;
      }
      traffic.pacer.pace(progressed || awaited < 0, awaited);
      if (awaited < 0) {
        return;
      }
    }
  }
}
