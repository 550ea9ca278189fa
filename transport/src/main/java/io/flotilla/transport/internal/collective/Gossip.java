package io.flotilla.transport.internal.collective;

import java.util.List;

/**
 * One round of mixing with the neighbours: x becomes x + the sum of w<sub>j</sub>(x<sub>j</sub> -
 * x).
 *
 * <p>That is the row of the mixing matrix, written so that equal values stay exactly equal and so
 * that an absent neighbour's weight falls to the worker itself. All neighbours are sent to at once,
 * and their terms are added in a fixed order.
 */
public final class Gossip {
  /** The way to one neighbour. */
  public static final class Edge {
    private final Incoming in;
    private final Outgoing out;
    private double weight;
    private int span;
    private long sent;
    private boolean used;
    private boolean cut;

    /** Joins this worker to a neighbour. */
    public Edge(Incoming in, Outgoing out) {
      this.in = in;
      this.out = out;
    }

    /** Readies this for a round in which the neighbour has a weight. */
    public Edge begin(double weight) {
      this.weight = weight;
      sent = span = 0;
      used = cut = false;
      return this;
    }

    /** Goes on without this neighbour. */
    public void cut() {
      cut = true;
    }
  }

  private final Traffic traffic;
  private final Blocks blocks = new Blocks();

  /** Makes the gossip of one communicator. */
  public Gossip(Traffic traffic) {
    this.traffic = traffic;
  }

  /**
   * Writes the mix to the outputs. If a neighbour is cut after some of its data was used, the
   * outputs are the inputs: a worker never keeps part of a result.
   */
  public void mix(FusedBuffers buffers, List<Edge> edges) {
    blocks.takeNonFinite();
    boolean whole = true;
    for (int s = 0; s < buffers.spans.size(); s++) {
      Span span = buffers.spans.get(s);
      Block block = blocks.of(span.type);
      for (int p = 0; p < span.parts.size(); p++) {
        FusedBuffers.Part part = span.parts.get(p);
        for (int at = 0; at < part.bytes(); at += Blocks.bytes(part, at)) {
          block.load(span.type, part.input(), at, Blocks.count(part, at), 1);
          block.mark();
          for (int i = 0; i < edges.size(); i++) {
            Edge edge = edges.get(i);
            if (receive(buffers, edges, edge, Blocks.bytes(part, at))) {
              block.pullTowards(span.type, blocks.scratch, 0, edge.weight);
              edge.used = true;
            } else {
              whole &= !edge.used;
            }
          }
          block.finish(1);
          block.store(span.type, part.output(), at);
        }
      }
    }
    for (int i = 0; i < edges.size(); i++) {
      Edge edge = edges.get(i);
      while (!edge.cut && !(edge.span == buffers.spans.size() && edge.out.flush())) {
        traffic.pacer.pace(send(buffers, edges), edge.out.rank());
      }
    }
    traffic.nonFinite |= blocks.takeNonFinite();
    if (!whole) {
      buffers.keepInput();
    }
  }

  private boolean receive(FusedBuffers buffers, List<Edge> edges, Edge edge, int length) {
    for (int done = 0; done < length; ) {
      if (edge.cut) {
        return false;
      }
      int taken = edge.in.take(blocks.scratch, done, length - done);
      done += taken;
      if (done < length || !edge.in.isMidMessage()) {
        traffic.pacer.pace(send(buffers, edges) || taken > 0, edge.in.rank());
      }
    }
    return true;
  }

  private static boolean send(FusedBuffers buffers, List<Edge> edges) {
    boolean progressed = false;
    for (int i = 0; i < edges.size(); i++) {
      Edge edge = edges.get(i);
      if (!edge.cut && edge.span < buffers.spans.size()) {
        Span span = buffers.spans.get(edge.span);
        int length = edge.out.offer(span, false, edge.sent, span.bytes() - edge.sent);
        progressed |= length > 0;
        edge.sent += length;
        if (edge.sent == span.bytes()) {
          edge.span++;
          edge.sent = 0;
        }
      }
    }
    return progressed;
  }
}
